"""Philips data/list: raw FIDs, a line of counters for each, and a SPAR file for the rest."""

import logging
import re
from pathlib import Path

import numpy as np

from mrsiflow.data import Array, Grid, Shape
from mrsiflow.errors import InputError
from mrsiflow.io.raw import cut_short
from mrsiflow.io.stored_scan import StoredScan
from mrsiflow.io.vendors import philips_header
from mrsiflow.io.vendors.converter import beyond_us
from mrsiflow.io.vendors.geometry import doubt_orientation
from mrsiflow.io.vendors.readouts import Readouts, holding
from mrsiflow.io.vendors.text_header import TextHeader, companion

log = logging.getLogger(__name__)

_COLUMNS = (
    *("mix", "dyn", "card", "echo", "loca", "chan", "extr1", "extr2", "kx", "ky", "kz", "aver"),
    *("sign", "rf", "grad", "enc", "rtop", "rr", "size", "offset"),
)
_ROW = re.compile(r"^ *([A-Z]{3})((?:[ \t]+-?\d+)+)[ \t\r]*$", re.MULTILINE)
_STEPS = ("kx", "ky", "kz")


def read(path: Path, water: bool) -> StoredScan:
    """Read the first mix, or with `water` the second, which is the reference."""
    data, listing = companion(path, ".data"), companion(path, ".list")
    spar, text = philips_header.read_spar(path), listing.read_text("latin-1")
    table = _table(text, listing, data)
    mixes = np.unique(table["mix"])
    rows = table[table["mix"] == mixes[min(int(water), len(mixes) - 1)]]
    for name in ("card", "echo", "extr1", "extr2", "size"):
        if np.ptp(rows[name]):
            raise beyond_us(f"its FIDs differ in `{name}`")
    matrix, places, encoded = _places(rows, philips_header.spar_matrix(spar))
    points = int(rows["size"][0]) // 8
    samples = Readouts.arrange(data, rows["offset"], points, places, matrix, encoded)
    fields = philips_header.spar_fields(spar) | {"dim_5": "DIM_COIL", "dim_6": "DIM_DYN"}
    affine = philips_header.spar_affine(spar)
    if encoded.any():
        fields |= {"kSpace": encoded.tolist(), "KSpaceFilter": "none"}
        affine = _encoded_affine(text, spar, matrix, encoded)
        doubt_orientation("Philips data/list")
    dwell = _dwell(spar, points)
    return StoredScan(samples, affine, dwell, fields, has_water=len(mixes) > 1, may_be_chopped=True)


def _table(text: str, listing: Path, data: Path) -> Array:
    """Return the counters of the accepted FIDs, without noise and correction scans."""
    lines = _ROW.findall(text)
    numbers = [tuple(map(int, values.split())) for _, values in lines]
    accepted = np.array([kind == "STD" for kind, _ in lines])
    if not accepted.any() or any(len(row) != len(_COLUMNS) for row in numbers):
        raise InputError("the list of FIDs is empty or damaged", "Export it again.", listing)
    table = np.array(numbers, [(name, int) for name in _COLUMNS])
    if (np.diff(table["offset"], prepend=-1) <= 0).any():  # They overflow in large files.
        table["offset"] = np.cumsum(table["size"]) - table["size"]
    ends = table["offset"] + table["size"]
    if data.stat().st_size < ends[-1]:
        raise cut_short(int(ends[-1]), data)
    if data.stat().st_size > ends[-1] and "END OF DATA VECTOR INDEX" not in text:
        cause = f"this lists only some of the FIDs in {data.name}"
        raise InputError(cause, "Copy or export both files again.", listing)
    return table[accepted]


def _places(rows: Array, planned: Shape) -> tuple[Shape, Array, Array]:
    """Return the matrix, each FID's (x, y, z, coil), and which axes are phase encoded."""
    encoded = np.array([np.ptp(rows[name]) > 0 for name in _STEPS])
    if encoded.any() != (planned != (1, 1, 1)):
        raise InputError(
            "only one of the list and the SPAR file describes a phase-encoded scan",
            "Give the SPAR file of this scan.",
        )
    matrix, places = [1, 1, 1], np.zeros((len(rows), 4), int)
    for axis in np.flatnonzero(encoded):
        steps = rows[_STEPS[axis]]
        steps = steps if steps.min() < 0 else steps - (steps.min() + steps.max() + 1) // 2
        needed = holding(steps, 1)
        # An elliptical scan may leave the matrix's first line empty.
        matrix[axis] = planned[axis] if planned[axis] == needed + 1 else needed
        places[:, axis] = steps + matrix[axis] // 2
    slices = np.unique(rows["loca"], return_inverse=True)[1]
    if slices.any() and (encoded[2] or slices.max() + 1 != planned[2]):
        raise beyond_us("it holds several volumes, whose positions the SPAR file does not give")
    if slices.any():
        matrix[2], places[:, 2] = planned[2], slices
    places[:, 3] = np.unique(rows["chan"], return_inverse=True)[1]
    return tuple(matrix), places, encoded


def _encoded_affine(text: str, spar: TextHeader, matrix: Shape, encoded: Array) -> Array | None:
    """Widen the grid of the scanner's images by the oversampling that was cut from them."""

    def factor(name: str) -> float:
        found = re.search(rf"^\..*\b{name}\s*:\s*([\d.]+)", text, re.MULTILINE)
        return float(found[1]) if found else 1.0

    if any(factor(f"{axis}-direction SENSE factor") > 1 for axis in "XYZ"):
        raise beyond_us("it is folded by SENSE, and the file has no coil sensitivities")
    if (affine := philips_header.spar_affine(spar)) is None:
        return None
    images = Grid(philips_header.spar_matrix(spar), affine)
    widening = np.where(encoded, [factor(f"{name}_oversample_factor") for name in _STEPS], 1)
    return Grid.around(images.origin, affine[:3, :3] * images.shape * widening, matrix).affine


def _dwell(spar: TextHeader, points: int) -> float:
    oversampling, rest = divmod(points, max(spar.count("samples"), 1))
    if rest or oversampling < 2:
        return philips_header.spar_dwell(spar)
    log.warning(
        f"The raw FIDs have {oversampling} times the points that the SPAR file gives, and are "
        "taken to be oversampled. Set ingest.bandwidth if they are not."
    )
    return philips_header.spar_dwell(spar) / oversampling
