"""FSL-MRS basis sets: a folder with one JSON file per molecule."""

from pathlib import Path

import numpy as np

from mrsiflow.data import Array, Basis, Timing
from mrsiflow.errors import InputError
from mrsiflow.io.text import read_json

_FIX = "Give an LCModel .basis file or a folder of FSL-MRS .json files."


def read_fsl_basis(path: Path) -> Basis:
    """Return the signals of a folder, or of one file, with their own names, scale and timing."""
    files = sorted(path.glob("[!.]*.[jJ][sS][oO][nN]")) if path.is_dir() else [path]
    if not files:
        raise InputError("this folder holds no .json file", _FIX, path)
    names, fids, dwells, fields = zip(*map(_read_molecule, files), strict=True)
    for file, dwell, mhz in zip(files, dwells, fields, strict=True):
        if not np.allclose([dwell, mhz], [dwells[0], fields[0]], rtol=1e-3, atol=0):
            raise InputError(
                f"its dwell time or field differs from that of {files[0].name}",
                "Keep the signals of one basis set in a folder of their own.",
                file,
            )
    points = max(map(len, fids))
    padded = np.stack([np.pad(fid, (0, points - len(fid))) for fid in fids])
    return Basis(names, padded, Timing(points, dwells[0], fields[0]))


def _read_molecule(file: Path) -> tuple[str, Array, float, float]:
    content = read_json(file)
    try:
        entry = content["basis"]
        real, imaginary = np.array([entry["basis_re"], entry["basis_im"]], float).reshape(2, -1)
        dwell, mhz = float(entry["basis_dwell"]), float(entry["basis_centre"])
    except (KeyError, TypeError, ValueError) as error:
        cause = "this is not an FSL-MRS basis signal, with basis_re, _im, _dwell and _centre"
        raise InputError(cause, _FIX, file) from error
    # FSL-MRS itself goes by the file's name, so users rename files and leave `basis_name` stale.
    return file.stem, real + 1j * imaginary, dwell, mhz
