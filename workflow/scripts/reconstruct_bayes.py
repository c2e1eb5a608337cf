"""Reconstruct with `bayes`."""

from mrsiflow.launch.method_script import run
from mrsiflow.reconstruct.bayes import reconstruct

run(snakemake, reconstruct)
