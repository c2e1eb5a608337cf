"""Reconstruct with `subspace`."""

from mrsiflow.reconstruct.subspace import reconstruct
from reconstruction import run

run(snakemake, reconstruct)
