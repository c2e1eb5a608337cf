"""Reconstruct with `fourier`."""

from mrsiflow.launch.method_script import run
from mrsiflow.reconstruct.fourier import reconstruct

run(snakemake, reconstruct)
