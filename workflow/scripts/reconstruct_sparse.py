"""Reconstruct with `sparse`."""

from mrsiflow.reconstruct.sparse import reconstruct
from reconstruction import run

run(snakemake, reconstruct)
