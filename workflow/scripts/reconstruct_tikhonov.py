"""Reconstruct with `tikhonov`."""

from mrsiflow.launch.method_script import run
from mrsiflow.reconstruct.tikhonov import reconstruct

run(snakemake, reconstruct)
