"""The waveform of a radio-frequency pulse, from a text file."""

import re
from pathlib import Path

import numpy as np

from mrsiflow.data import Array
from mrsiflow.errors import InputError
from mrsiflow.io.text import read_text

_FEWEST_SAMPLES, _MOST_SAMPLES = 16, 8192
_FORM = (
    "Give one line for each sample: the amplitude, then optionally the phase in degrees, then "
    "optionally the slice gradient. A Siemens .pta file is read as it is."
)


def read_waveform(file: Path) -> tuple[Array, Array]:
    """Return the complex samples and the slice gradient, each with a largest magnitude of one."""
    lines = read_text(file).splitlines()
    is_siemens = file.suffix.lower() == ".pta"
    # A .pta file has a header of `KEY: value` lines, and its phase is in radians.
    lines = [re.split("[#;]", line)[0] for line in lines if not (is_siemens and ":" in line)]
    try:
        table = np.array([line.replace(",", " ").split() for line in lines if line.strip()], float)
    except ValueError:
        raise InputError("the waveform is not a table of numbers", _FORM, file) from None
    if not _FEWEST_SAMPLES <= len(table) <= _MOST_SAMPLES or table.shape[1] > 3:
        cause = f"a waveform has {_FEWEST_SAMPLES} to {_MOST_SAMPLES} lines of one to three numbers"
        raise InputError(cause, _FORM, file)
    columns = np.tile([0.0, 0.0, 1.0], (len(table), 1))
    columns[:, : table.shape[1]] = table
    amplitude, phase, gradient = columns.T
    if not (np.isfinite(table).all() and amplitude.any() and gradient.any()):
        raise InputError("the waveform is all zeros or is not finite", _FORM, file)
    if not is_siemens and 1 < np.abs(phase).max() < 2 * np.pi + 0.01:
        raise InputError("the waveform's phase seems to be in radians", _FORM, file)
    samples = amplitude * np.exp(1j * (phase if is_siemens else np.radians(phase)))
    return samples / np.abs(samples).max(), gradient / np.abs(gradient).max()
