"""A method's result on disk: the spectra as NIfTI-MRS, and all else as a work file."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from mrsiflow.data import Reconstruction, Spectra
from mrsiflow.io.atomic import write_json
from mrsiflow.io.mrs_header import bids_sidecar
from mrsiflow.io.nifti_mrs import read_spectra, write_spectra
from mrsiflow.io.sidecars import sidecar_path
from mrsiflow.io.store import load


class Context(NamedTuple):
    """A result without its large array of FIDs."""

    result: Reconstruction
    echoes: list[dict[str, Any]]
    """The other fields of each echo's `Spectra`."""


def write_spectra_of(path: str | Path, result: Reconstruction) -> Context:
    """Write the spectra and their sidecar, and return what the work file is to hold."""
    write_json(sidecar_path(Path(path)), bids_sidecar([echo.timing for echo in result.echoes]))
    write_spectra(Path(path), result.echoes)
    kept = [field.name for field in fields(Spectra) if field.name != "fids"]
    echoes = [{name: getattr(echo, name) for name in kept} for echo in result.echoes]
    return Context(replace(result, echoes=()), echoes)


def read_reconstruction(spectra: str | Path, context: str | Path) -> Reconstruction:
    """Read the spectra, and the work file with their `Context`."""
    result, echoes = load(context, tuple)
    stored = zip(read_spectra(Path(spectra)), echoes, strict=True)
    return replace(result, echoes=tuple(Spectra(echo.fids, **rest) for echo, rest in stored))
