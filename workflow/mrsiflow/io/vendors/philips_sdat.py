"""Philips SDAT: reconstructed FIDs as VAX floats, with x fastest, then y, slices and dynamics."""

import math
from pathlib import Path

import numpy as np

from mrsiflow.data import Array
from mrsiflow.errors import InputError
from mrsiflow.io.raw import cut_short
from mrsiflow.io.stored_scan import StoredScan, check_shape
from mrsiflow.io.vendors import philips_header
from mrsiflow.io.vendors.converter import beyond_us
from mrsiflow.io.vendors.geometry import doubt_orientation
from mrsiflow.io.vendors.text_header import TextHeader, companion


def read(path: Path, water: bool) -> StoredScan:
    """Read the pair of files that `path` is one of."""
    spar, sdat = philips_header.read_spar(path), companion(path, ".sdat")
    matrix, points = philips_header.spar_matrix(spar), spar.count("samples")
    check_shape((*matrix, points, spar.count("rows") // max(math.prod(matrix), 1) or 1))
    count = _dynamics(spar, sdat)
    _check_kind(spar, count)
    samples = _from_vax(sdat).view(np.complex64).conj().reshape(count, *matrix[::-1], points)
    fields = philips_header.spar_fields(spar) | {"dim_5": "DIM_DYN"}
    if philips_header.ends_with_water(list(samples)):
        fields["dim_5_header"] = {"WaterSuppressed": [2 * n < count for n in range(count)]}
    if math.prod(matrix) > 1:
        doubt_orientation("Philips SDAT")
    affine, dwell = philips_header.spar_affine(spar), philips_header.spar_dwell(spar)
    return StoredScan(samples.transpose(3, 2, 1, 4, 0), affine, dwell, fields)


def _dynamics(spar: TextHeader, sdat: Path) -> int:
    """`rows` counts the FIDs of one slice, or in some releases those of all."""
    matrix, rows, size = philips_header.spar_matrix(spar), spar.count("rows"), sdat.stat().st_size
    voxels, fid_bytes = math.prod(matrix), 8 * spar.count("samples")
    totals = [total for total in (rows, rows * matrix[2]) if total > 0 and total % voxels == 0]
    if size in (total * fid_bytes for total in totals):
        return size // fid_bytes // voxels
    if totals and size < totals[0] * fid_bytes:
        raise cut_short(totals[0] * fid_bytes, sdat)
    raise InputError(
        f"its {size:,} bytes do not fit the {rows} rows and matrix {list(matrix)} of its SPAR file",
        "Check that both files are from one export.",
        sdat,
    )


def _check_kind(spar: TextHeader, dynamics: int) -> None:
    if spar.get("dim1_ext", "").lower() in ("[ppm]", "[hz]"):
        raise beyond_us("it holds spectra that the console has processed, not FIDs")
    for name in ("t1", "t2"):
        if dynamics > 1 and spar.get(f"{name}_measurement_enable") == "yes":
            raise beyond_us(f"its rows are a {name.upper()} series, whose times it does not list")


def _from_vax(path: Path) -> Array:
    """Read VAX floats: the bits of IEEE floats four times as large, with their halves exchanged."""
    halves = np.fromfile(path, "<u2").reshape(-1, 2)
    with np.errstate(invalid="ignore"):
        return np.ascontiguousarray(halves[:, ::-1]).view("<f4").ravel() / np.float32(4)
