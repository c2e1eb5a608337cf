"""Reconstruct with `overdiscrete`."""

from mrsiflow.launch.method_script import run
from mrsiflow.reconstruct.overdiscrete import reconstruct

run(snakemake, reconstruct)
