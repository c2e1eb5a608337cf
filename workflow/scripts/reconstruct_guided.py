"""Reconstruct with `guided`."""

from mrsiflow.recon.guided import reconstruct
from reconstruction import run

run(snakemake, reconstruct)
