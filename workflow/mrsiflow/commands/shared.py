"""Turning the arguments that several commands share into settings."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from mrsiflow.config.load import as_written, parse_config
from mrsiflow.config.study import SEQUENCES, Config
from mrsiflow.errors import InputError
from mrsiflow.io.config_file import read_config_file
from mrsiflow.study.sheet import sequence_name


def load_config(file: Path | None, **options: Any) -> Config:
    """Return the file's settings, overridden by those command-line options that were given."""
    written = as_written(parse_config(read_config_file(file), file)) if file else {}
    return parse_config(written | {key: value for key, value in options.items() if value})


def study_config(arguments: Namespace, output: Path | None = None) -> Config:
    """Return the settings of `run` and `check`."""
    return load_config(
        arguments.config,
        input=str(arguments.input),
        output=output and str(output),
        methods=arguments.methods,
        participants=arguments.participant_label,
    )


def sequence_option(text: str | None) -> str | None:
    """Return our name for the value of `--sequence`."""
    if text and not sequence_name(text):
        raise InputError(f"the sequence '{text}' is unknown", f"Use one of {', '.join(SEQUENCES)}.")
    return sequence_name(text or "")


def single_scan_config(arguments: Namespace) -> Config:
    """Return the settings of `fit` and `export`."""
    return load_config(
        arguments.config, sequence=sequence_option(arguments.sequence), basis_file=arguments.basis
    )
