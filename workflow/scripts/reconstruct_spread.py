"""Reconstruct with `spread`."""

from mrsiflow.reconstruct.spread import reconstruct
from reconstruction import run

run(snakemake, reconstruct)
