"""NIfTI-MRS files (Clarke et al., "NIfTI-MRS: A standard data format for MR spectroscopy").

Samples keep the sign they have on disk. They are read and written through nibabel, since the
`nifti_mrs` package conjugates them, copies them and is slow to import.
"""

import gzip
import json
import logging
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.openers import Opener

from mrsiflow.config.ingest import HeaderSettings
from mrsiflow.data import Array, Grid, Shape, Spectra
from mrsiflow.errors import InputError
from mrsiflow.io import mrs_header
from mrsiflow.io.atomic import atomic, to_json
from mrsiflow.io.mrs_header import Fields
from mrsiflow.io.raw import RawScan, check_sizes, reading
from mrsiflow.io.sidecars import read_sidecar

log = logging.getLogger(__name__)

_EXTENSION_CODE = 44
_ROLES = {
    "DIM_COIL": "coil",
    "DIM_DYN": "repeat",
    "DIM_MEAS": "repeat",
    "DIM_PHASE_CYCLE": "repeat",
    "DIM_INDIRECT_0": "echo",
}
_DEFAULT_TAGS = {5: "DIM_COIL", 6: "DIM_DYN", 7: "DIM_INDIRECT_0"}
_BEST_DEFLATE_RATIO = 1032


def read_spectra(path: str | Path) -> tuple[Spectra, ...]:
    """Return a file's coil-combined, averaged images, one per echo time."""
    raw = open_nifti_mrs(Path(path), HeaderSettings())
    if any(raw.kspace) or raw.coils > 1 or raw.repeats > 1:
        raise InputError(
            "this file holds k-space, separate coils or repeats, not finished spectra",
            "Process it with `mrsiflow run`.",
            path,
        )
    echoes = raw.read(slice(None)).reshape(len(raw.timings), *raw.grid.shape, -1)
    return tuple(
        Spectra(fids, raw.grid, timing, raw.provenance)
        for fids, timing in zip(echoes, raw.timings, strict=True)
    )


def write_spectra(path: str | Path, echoes: Sequence[Spectra]) -> None:
    """Write images that share a grid and a time axis, with an axis of echo times if several."""
    first = echoes[0]
    fields = mrs_header.header_fields([echo.timing for echo in echoes], first.provenance)
    shape = first.fids.shape
    if len(echoes) > 1:
        times = [echo.timing.echo_time for echo in echoes]
        fields |= {"dim_5": "DIM_INDIRECT_0", "dim_5_header": {"EchoTime": times}}
        shape = (*shape, len(echoes))
    header = nifti_header(shape, first.grid, first.timing.dwell, fields)
    with atomic(path) as partial, Opener(str(partial), "wb") as file:
        header.write_to(file)
        for echo in echoes:
            for start in range(0, first.timing.points, 32):
                frames: Any = _transposed(echo.fids[..., start : start + 32])
                file.write(frames.data.cast("B"))


def nifti_header(shape: Shape, grid: Grid, dwell: float, fields: Fields) -> nib.Nifti2Header:
    """Return the header of a single-precision NIfTI-MRS file."""
    header = nib.Nifti2Header()
    header.set_data_shape(shape)
    header.set_data_dtype(np.complex64)
    header.set_qform(grid.affine, "scanner")
    header.set_sform(grid.affine, "scanner")
    header.set_xyzt_units("mm", "sec")
    header["pixdim"][4] = dwell
    header["intent_name"] = b"mrs_v0_11"
    text = json.dumps(json.loads(to_json(fields)))  # ASCII, which every reader decodes
    header.extensions.append(nib.nifti1.Nifti1Extension(_EXTENSION_CODE, text.encode()))
    return header


def open_nifti_mrs(path: Path, settings: HeaderSettings) -> RawScan:
    """Check a file's header and length, without reading its samples."""
    with reading(path, "NIfTI-MRS"):
        image: Any = nib.load(path, mmap=False)
        raw = from_nifti(path, image, settings)
        _check_length(path, image.dataobj)
    return raw


def read_fields(path: Path) -> Fields:
    """Return the header extension, completed by the BIDS sidecar."""
    with reading(path, "NIfTI-MRS"):
        image: Any = nib.load(path)
        sidecar = read_sidecar(path)
        return {"WaterSuppressed": sidecar.get("WaterSuppression"), **_fields(image)}


def from_nifti(path: Path, image: nib.Nifti1Image, settings: HeaderSettings) -> RawScan:
    """Interpret a NIfTI-MRS image, which is on disk or was converted from the file at `path`."""
    fields, shape = _fields(image), tuple(int(size) for size in image.shape)
    roles = _roles(shape, fields, settings)
    axes = {role: [a for a in roles if roles[a] == role] for role in ("echo", "repeat", "coil")}
    echoes, repeats, coils = (math.prod(shape[a] for a in found) for found in axes.values())
    voxels = math.prod(shape[:3]) if min(shape) > 0 else 0
    check_sizes({"voxels": voxels, "time points": shape[3], "coils": coils, "repeats": repeats})
    check_sizes({"echo times": echoes, "gigabytes": math.prod(shape) * 8 / 2**30})
    # By way of text, so that NIfTI-1's single-precision 0.0008 is the same number as NIfTI-2's.
    stored_dwell = float(str(image.header["pixdim"][4]))
    dwell = mrs_header.read_dwell(stored_dwell, image.header.get_xyzt_units()[1], fields, settings)
    echo_times = _echo_times(fields, axes["echo"], echoes)
    timings = mrs_header.read_timings(fields, shape[3], dwell, echo_times, settings)
    order = [*axes["echo"], *axes["repeat"], *axes["coil"], 0, 1, 2, 3]

    def read(times: slice) -> Array:
        with reading(path, "NIfTI-MRS"):
            stored = np.asarray(image.dataobj[:, :, :, times]).transpose(order)
        return np.array(stored, np.complex64, order="C").reshape(echoes, repeats, coils, voxels, -1)

    provenance = mrs_header.read_provenance(fields)
    kspace = settings.kspace or _kspace_flags(fields)
    return RawScan(path, _grid(image), timings, provenance, repeats, coils, read, kspace)


def _transposed(frames: Array) -> Array:
    """Return (x, y, z, time) as contiguous (time, z, y, x), by tiles that fit in the cache."""
    if frames.T.flags.c_contiguous:
        return frames.T.astype(np.complex64, copy=False)
    result = np.empty(frames.shape[::-1], np.complex64)
    for z in range(frames.shape[2]):
        for y in range(0, frames.shape[1], 8):
            result[:, z, y : y + 8] = np.array(frames[:, y : y + 8, z]).T
    return result


def _fields(image: nib.Nifti1Image) -> Fields:
    if image.ndim < 4 or image.get_data_dtype().kind != "c":
        raise InputError(
            f"this is a {image.ndim}D image of {image.get_data_dtype().name}, not complex FIDs",
            "Name the spectroscopy file here, not an anatomical image or a map.",
        )
    for extension in image.header.extensions:
        if extension.get_code() == _EXTENSION_CODE:
            return dict(json.loads(extension.content.rstrip(b"\0").decode(errors="replace")))
    raise InputError(
        "this NIfTI file lacks the NIfTI-MRS header extension", "Convert the scan with spec2nii."
    )


def _roles(shape: Shape, fields: Fields, settings: HeaderSettings) -> dict[int, str]:
    """Return what each axis after time holds: `coil`, `repeat` or `echo`."""
    extra = range(4, len(shape))
    if settings.axes is None:
        return {axis: _role(axis + 1, shape[axis], fields) for axis in extra}
    if len(settings.axes) != len(extra):
        raise InputError(
            f"the file has {len(extra)} axes after time, but {len(settings.axes)} are named",
            "Correct ingest.axes.",
        )
    return dict(zip(extra, settings.axes, strict=True))


def _role(number: int, size: int, fields: Fields) -> str:
    tag = fields.get(f"dim_{number}")
    if "EchoTime" in (fields.get(f"dim_{number}_header") or {}):
        return "echo"
    if size == 1:
        return "repeat"
    if tag is None:
        tag = _DEFAULT_TAGS[number]
        log.warning(
            f"Axis {number} (length {size}) has no tag, so it is taken as the standard's default, "
            f"{tag}. Set ingest.axes if it is something else."
        )
    if tag not in _ROLES:
        raise InputError(
            f"axis {number} is {tag}; only coils, repeats and echo times can be processed",
            "Split or combine that axis first, or say what it holds with ingest.axes.",
        )
    return _ROLES[tag]


def _echo_times(fields: Fields, axes: list[int], count: int) -> list[Any]:
    listed = (fields.get(f"dim_{axes[0] + 1}_header") or {}).get("EchoTime") if axes else None
    if isinstance(listed, dict):
        return [listed["start"] + index * listed["increment"] for index in range(count)]
    if isinstance(listed, list) and len(listed) == count:
        return listed
    return [fields.get("EchoTime")] if count == 1 else [None] * count


def _kspace_flags(fields: Fields) -> tuple[bool, ...]:
    flags = fields.get("kSpace") or False
    return tuple(bool(flag) for flag in np.broadcast_to(flags, 3))


def _grid(image: nib.Nifti1Image) -> Grid:
    affine = np.array(image.affine, float)
    affine[:3] *= {"meter": 1e3, "micron": 1e-3}.get(image.header.get_xyzt_units()[0], 1)
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise InputError(
            "the affine holds NaN or gives the voxels no volume, so their position is unknown",
            "Convert the scan again, or repair its sform and qform.",
        )
    return Grid(tuple(int(size) for size in image.shape[:3]), affine)


def _check_length(path: Path, stored: Any) -> None:
    expected = int(stored.offset) + math.prod(map(int, stored.shape)) * stored.dtype.itemsize
    compressed = path.suffix.lower() == ".gz"
    if not (_inflates_to(path, expected) if compressed else path.stat().st_size >= expected):
        raise InputError(
            f"the file is truncated or only a header: it lacks some of its {expected:,} bytes",
            "Copy or export it again.",
        )


def _inflates_to(path: Path, size: int) -> bool:
    """Trust the length in gzip's last four bytes if it agrees; otherwise count."""
    if size > _BEST_DEFLATE_RATIO * path.stat().st_size:
        return False
    with path.open("rb") as file:
        file.seek(-4, os.SEEK_END)
        if int.from_bytes(file.read(), "little") == size % 2**32:
            return True
    try:
        with gzip.open(path) as stream:
            return stream.seek(size) == size
    except EOFError:
        return False
