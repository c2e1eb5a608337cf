"""Reconstruct with `spread`."""

from mrsiflow.launch.method_script import run
from mrsiflow.reconstruct.spread import reconstruct

run(snakemake, reconstruct)
