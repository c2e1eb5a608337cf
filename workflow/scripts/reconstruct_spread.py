"""Reconstruct with `spread`."""

from mrsiflow.recon.spread import reconstruct
from reconstruction import run

run(snakemake, reconstruct)
