"""Calibrate and clean a session's scans."""

from mrsiflow.data import Measurement, Priors
from mrsiflow.io.store import load, save
from mrsiflow.launch.job_script import settings_of, step
from mrsiflow.preprocess.chain import preprocess

with step(snakemake):
    config = settings_of(snakemake)
    result = preprocess(
        load(snakemake.input.measurement, Measurement),
        load(snakemake.input.priors, Priors),
        config.preprocess,
        config.acquisition,
    )
    for part, path in snakemake.output.items():
        save(path, getattr(result, part))
