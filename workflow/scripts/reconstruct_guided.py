"""Reconstruct with `guided`."""

from mrsiflow.reconstruct.guided import reconstruct
from reconstruction import run

run(snakemake, reconstruct)
