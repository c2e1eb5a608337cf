"""A scan in NIfTI-MRS's terms, which is what that format's reader and the vendors' all give."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mrsiflow.config.ingest import HeaderSettings
from mrsiflow.data import Array, Grid, Shape
from mrsiflow.errors import InputError
from mrsiflow.io import mrs_header
from mrsiflow.io.dynamics import choose_dynamics
from mrsiflow.io.mrs_header import Fields
from mrsiflow.io.raw import RawScan, check_sizes, reading

log = logging.getLogger(__name__)

# NIfTI-MRS gives this size to a voxel that is not localised.
_UNLOCALISED_MM = 10_000
_NOMINAL_VOXEL_MM = 10.0
# Eight complex samples fill a cache line.
_SAMPLES_AT_ONCE, _FRAMES_AT_ONCE = 2**22, 8


@dataclass(frozen=True, eq=False)
class StoredScan:
    """Samples and header, not yet checked."""

    samples: Any
    """(x, y, z, time, ...) with NIfTI-MRS's sign: an array, or what reads `[:, :, :, times]`."""
    affine: Array | None
    """From voxel indices to RAS millimetres; None if the file gives no position."""
    dwell: float
    fields: Fields
    dwell_unit: str = "sec"
    voxel_mm: tuple[float, ...] = (_NOMINAL_VOXEL_MM,) * 3
    """What is known of a scan without a position."""
    has_water: bool = False
    """Whether the file also holds a water scan."""
    may_be_chopped: bool = False
    """Whether the format leaves open if the sign of k-space alternates."""


def check_shape(shape: Shape) -> None:
    """Refuse (x, y, z, time, ...) that no real scan has, before anything of that size is made."""
    voxels = math.prod(shape[:3]) if min(shape) > 0 else 0
    check_sizes({"voxels": voxels, "time points": shape[3], "readouts": math.prod(shape[4:])})
    check_sizes({"gigabytes": math.prod(shape) * 8 / 2**30})


def interpret(
    path: Path, kind: str, stored: StoredScan, settings: HeaderSettings, water: bool = False
) -> RawScan:
    """Return the metabolite scan, or with `water` the water scan, of a file of some `kind`."""
    shape = tuple(int(size) for size in stored.samples.shape)
    check_shape(shape)
    dynamics = choose_dynamics(shape, stored.fields, settings, water)
    fields, table, coils = dynamics.fields, dynamics.table, dynamics.coils
    check_sizes({"coils": coils, "repeats": table.shape[1], "echo times": len(table)})
    dwell = mrs_header.read_dwell(stored.dwell, stored.dwell_unit, fields, settings)
    timings = mrs_header.read_timings(fields, shape[3], dwell, dynamics.echo_times, settings)
    grid, placed = _grid(path, stored, shape[:3])

    def read(times: slice) -> Array:
        seekable = path.suffix.lower() == ".nii"
        with reading(path, kind):
            samples = _time_last(stored.samples, times, dynamics.order, seekable)
        samples = samples.reshape(-1, coils, grid.size, samples.shape[-1])
        if not np.array_equal(table.ravel(), np.arange(len(samples))):
            samples = samples[table.ravel()]
            samples[table.ravel() < 0] = 0
        return samples.reshape(*table.shape, *samples.shape[1:])

    provenance = mrs_header.read_provenance(fields)
    return RawScan(
        path,
        grid,
        timings,
        provenance if placed else provenance.after(mrs_header.NO_POSITION),
        table.shape[1],
        coils,
        read,
        settings.kspace or tuple(map(bool, np.broadcast_to(fields.get("kSpace") or False, 3))),
        has_water=stored.has_water or dynamics.has_water,
        may_be_chopped=stored.may_be_chopped,
    )


def _time_last(stored: Any, times: slice, order: Sequence[int], seekable: bool) -> Array:
    """Return some time points of a file's samples as a contiguous array, with axes in `order`.

    A file that allows it is read a few frames at a time, so a large image is never held twice.
    """
    frames = range(stored.shape[3])[times]
    shape = (*stored.shape[:3], len(frames), *stored.shape[4:])
    result = np.empty([shape[axis] for axis in order], np.complex64)
    in_pieces = seekable and len(shape) == 4 and result.size > _SAMPLES_AT_ONCE
    count = _FRAMES_AT_ONCE if in_pieces else max(len(frames), 1)
    for first in range(0, len(frames), count):
        some = frames[first : first + count]
        piece = np.asarray(stored[:, :, :, some.start : some.stop : some.step])
        result[..., first : first + count] = piece.transpose(order)
    return result


def _grid(path: Path, stored: StoredScan, shape: Shape) -> tuple[Grid, bool]:
    """Return the grid, and whether it is the scan's true place."""
    affine = stored.affine
    if affine is not None and np.isfinite(affine).all() and np.linalg.matrix_rank(affine) == 4:
        grid = Grid(shape, affine)
        if grid.voxel_size.min() < _UNLOCALISED_MM:
            return grid, True
    elif affine is None or math.prod(shape) == 1:
        sizes = [size if 0 < size < math.inf else _NOMINAL_VOXEL_MM for size in stored.voxel_mm]
        grid = Grid.around(np.zeros(3), np.diag(sizes) * shape, shape)
    else:
        raise InputError(
            "the affine holds NaN or gives the voxels no volume, so their position is unknown",
            "Convert the scan again, or repair its sform and qform.",
        )
    log.warning(f"{path.name} gives no position, so its results do not line up with any anatomy.")
    return grid, False
