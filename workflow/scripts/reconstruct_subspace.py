"""Reconstruct with `subspace`."""

from mrsiflow.launch.method_script import run
from mrsiflow.reconstruct.subspace import reconstruct

run(snakemake, reconstruct)
