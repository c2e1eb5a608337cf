"""Reconstruct with `fourier`."""

from mrsiflow.recon.fourier import reconstruct
from reconstruction import run

run(snakemake, reconstruct)
