"""Reconstruct with `overdiscrete`."""

from mrsiflow.recon.overdiscrete import reconstruct
from reconstruction import run

run(snakemake, reconstruct)
