"""Reconstruct with `compartment`."""

from mrsiflow.reconstruct.compartment import reconstruct
from reconstruction import run

run(snakemake, reconstruct)
