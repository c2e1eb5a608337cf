"""Reconstruct with `bayes`."""

from mrsiflow.reconstruct.bayes import reconstruct
from reconstruction import run

run(snakemake, reconstruct)
