"""Reconstruct with `compartment`."""

from mrsiflow.recon.compartment import reconstruct
from reconstruction import run

run(snakemake, reconstruct)
