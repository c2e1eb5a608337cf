"""Reconstruct with `tikhonov`."""

from mrsiflow.recon.tikhonov import reconstruct
from reconstruction import run

run(snakemake, reconstruct)
