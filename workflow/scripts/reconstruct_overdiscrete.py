"""Reconstruct with `overdiscrete`."""

from mrsiflow.reconstruct.overdiscrete import reconstruct
from reconstruction import run

run(snakemake, reconstruct)
