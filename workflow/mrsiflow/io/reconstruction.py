"""A method's result on disk: the spectra as NIfTI-MRS, and all else as a work file."""

from dataclasses import fields, replace
from pathlib import Path

from mrsiflow.data import Reconstruction, Spectra
from mrsiflow.io.atomic import write_json
from mrsiflow.io.mrs_header import bids_sidecar
from mrsiflow.io.nifti_mrs import read_spectra, write_spectra
from mrsiflow.io.sidecars import sidecar_path
from mrsiflow.io.store import load, save


def write_reconstruction(spectra: str | Path, context: str | Path, result: Reconstruction) -> None:
    """Write both files, and a sidecar. The large array of FIDs is only in the first."""
    write_json(sidecar_path(Path(spectra)), bids_sidecar([echo.timing for echo in result.echoes]))
    write_spectra(Path(spectra), result.echoes)
    kept = [field.name for field in fields(Spectra) if field.name != "fids"]
    echoes = [{name: getattr(echo, name) for name in kept} for echo in result.echoes]
    save(context, (replace(result, echoes=()), echoes))


def read_reconstruction(spectra: str | Path, context: str | Path) -> Reconstruction:
    """Read what `write_reconstruction` wrote."""
    result, echoes = load(context, tuple)
    stored = zip(read_spectra(Path(spectra)), echoes, strict=True)
    return replace(result, echoes=tuple(Spectra(echo.fids, **rest) for echo, rest in stored))
