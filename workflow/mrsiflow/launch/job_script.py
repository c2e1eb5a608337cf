"""Where the scripts meet Snakemake's job object.

This is not beside the scripts, since Snakemake looks there last, after any module of the user's.
"""

from contextlib import AbstractContextManager
from typing import Any

from mrsiflow.config.load import parse_config
from mrsiflow.config.study import Config
from mrsiflow.io.store import Stored, load
from mrsiflow.launch.job_log import job


def step(snakemake: Any) -> AbstractContextManager[None]:
    """Return the context that a script's work runs in: its log and its threads."""
    return job(snakemake.log[0], snakemake.threads)


def settings_of(snakemake: Any) -> Config:
    """Return a config that holds the settings which the rule passed."""
    return parse_config(snakemake.params.settings)


def optional_input(snakemake: Any, name: str, kind: type[Stored]) -> Stored | None:
    """Return a work file that the rule gives only to some scans, as a list of one or none."""
    return next((load(path, kind) for path in snakemake.input[name]), None)
