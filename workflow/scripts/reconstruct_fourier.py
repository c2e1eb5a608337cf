"""Reconstruct with `fourier`."""

from mrsiflow.reconstruct.fourier import reconstruct
from reconstruction import run

run(snakemake, reconstruct)
