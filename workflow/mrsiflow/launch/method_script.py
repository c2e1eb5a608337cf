"""What the scripts of all reconstruction methods do: read, call, write."""

from collections.abc import Callable
from typing import Any

from mrsiflow.data import Measurement, Priors
from mrsiflow.io.reconstruction import write_reconstruction
from mrsiflow.io.store import load
from mrsiflow.launch.job_script import settings_of, step
from mrsiflow.reconstruct.dispatch import run_method, takes_cleaned_scans


def run(snakemake: Any, reconstruct: Callable[..., Any]) -> None:
    """Run the rule's method with its function `reconstruct`."""
    with step(snakemake):
        name, config, files = snakemake.params.method, settings_of(snakemake), snakemake.input
        measurement, priors = load(files.cleaned, Measurement), load(files.priors, Priors)
        if not takes_cleaned_scans(name, config, measurement):
            measurement = load(files.calibrated, Measurement)
        result = run_method(name, measurement, priors, config, reconstruct)
        write_reconstruction(snakemake.output.spectra, snakemake.output.context, result)
