"""Reconstruct with `sparse`."""

from mrsiflow.launch.method_script import run
from mrsiflow.reconstruct.sparse import reconstruct

run(snakemake, reconstruct)
