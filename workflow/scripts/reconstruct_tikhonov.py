"""Reconstruct with `tikhonov`."""

from mrsiflow.reconstruct.tikhonov import reconstruct
from reconstruction import run

run(snakemake, reconstruct)
