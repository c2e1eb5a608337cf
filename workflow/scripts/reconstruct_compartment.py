"""Reconstruct with `compartment`."""

from mrsiflow.launch.method_script import run
from mrsiflow.reconstruct.compartment import reconstruct

run(snakemake, reconstruct)
