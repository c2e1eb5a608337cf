"""Reconstruct with `sparse`."""

from mrsiflow.recon.sparse import reconstruct
from reconstruction import run

run(snakemake, reconstruct)
