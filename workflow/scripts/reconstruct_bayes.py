"""Reconstruct with `bayes`."""

from mrsiflow.recon.bayes import reconstruct
from reconstruction import run

run(snakemake, reconstruct)
