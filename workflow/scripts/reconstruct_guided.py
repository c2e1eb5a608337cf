"""Reconstruct with `guided`."""

from mrsiflow.launch.method_script import run
from mrsiflow.reconstruct.guided import reconstruct

run(snakemake, reconstruct)
