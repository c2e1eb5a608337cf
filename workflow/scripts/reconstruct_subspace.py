"""Reconstruct with `subspace`."""

from mrsiflow.recon.subspace import reconstruct
from reconstruction import run

run(snakemake, reconstruct)
