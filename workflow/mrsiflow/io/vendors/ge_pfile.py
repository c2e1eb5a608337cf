"""GE P-files, through spec2nii's header tables and its maps of each sequence's frames."""

import ctypes
import math
from pathlib import Path
from typing import Any

import numpy as np
from spec2nii.GE import ge_pfile
from spec2nii.GE.ge_read_pfile import Pfile, PfileMapper, PfileMapperProbeSL, UnknownPfile

from mrsiflow.data import Array
from mrsiflow.errors import InputError
from mrsiflow.io.raw import check_sizes, cut_short
from mrsiflow.io.stored_scan import StoredScan, check_shape
from mrsiflow.io.vendors.converter import NAME, Converted, beyond_us, convert
from mrsiflow.io.vendors.geometry import box_field, doubt_orientation

# These revisions' headers do not say where the samples start.
_HEADER_BYTES = {7: 39_984, 8: 60_464, 9: 61_464}
_MHZ_PER_TESLA = 42.577


class _Header(Pfile):
    """A P-file whose samples are not yet read."""

    # spec2nii's own test fails before revision 12, and knows only some later header lengths.
    is_ge_file = True

    def map_data(self) -> None:
        """Leave the samples until their size has been checked."""


def read(path: Path, water: bool) -> StoredScan:
    """Read phase-encoded MRSI as k-space, or a single voxel's metabolite or water frames."""
    pfile = _open(path)
    frames = pfile.map
    if frames.get_num_voxels_in_vol > 1:
        return _phase_encoded(pfile)
    if type(frames) is not PfileMapper:
        return convert(lambda: _special_sequence(pfile), water)
    _read_frames(frames)
    references = frames.get_number_unsuppressed_acquisitions
    count = frames.raw_data.shape[3]
    flags = [index >= references or references >= count for index in range(count)]
    fields = _fields(pfile.hdr) | {"dim_6_header": {"WaterSuppressed": flags}}
    return StoredScan(_samples(frames), _box(frames), _dwell(pfile.hdr), fields)


def _open(path: Path) -> _Header:
    try:
        pfile = _Header(path)
    except UnknownPfile as error:
        raise beyond_us("it is no GE P-file, or one of a revision that spec2nii lacks") from error
    header, size = pfile.hdr, path.stat().st_size
    if size < ctypes.sizeof(header):
        raise cut_short(ctypes.sizeof(header))
    if not getattr(header, "rhr_rdb_hdr_off_data", 0):
        header.rhr_rdb_hdr_off_data = _HEADER_BYTES.get(int(pfile.version), 0)
    if header.rhr_rdb_hdr_off_data <= 0 or header.rhr_rh_point_size not in (2, 4):
        raise InputError("the header does not say how the samples are stored", "Copy it again.")
    arguments = (path, header, pfile.version, pfile.endian)
    frames = PfileMapper(*arguments)
    matrix, points = frames.get_num_voxels.tolist(), header.rhr_rh_frame_size
    check_sizes({"coils": frames.get_num_coils})
    check_shape((*matrix, points))
    check_shape(shape := (*matrix, points, frames.get_num_coils, frames.get_num_time_points))
    stored = max(header.rhr_rh_raw_pass_size, 2 * header.rhr_rh_point_size * math.prod(shape))
    if size < header.rhr_rdb_hdr_off_data + stored:
        raise cut_short(header.rhr_rdb_hdr_off_data + stored)
    pfile.map = _mapper(pfile, math.prod(matrix) > 1)(*arguments)
    return pfile


def _mapper(pfile: _Header, is_image: bool) -> Any:
    name = _text(pfile.hdr.rhi_psdname).lower()
    if is_image and not any(part in name for part in ("epsi", "spiral")):
        return PfileMapperProbeSL if name == "probe-sl" else PfileMapper
    try:
        if not is_image:
            return pfile.get_mapper
    except UnknownPfile:
        pass
    raise beyond_us(f"the layout of the sequence '{name}' is unknown")


def _read_frames(frames: PfileMapper) -> None:
    try:
        frames.read_data()
    except (TypeError, ValueError, ZeroDivisionError) as error:
        raise beyond_us("spec2nii cannot tell how its frames are laid out") from error


def _special_sequence(pfile: _Header) -> Converted:
    pfile.map.read_data()
    images, suffixes = ge_pfile._process_svs_pfile(pfile)
    return images, [NAME + suffix for suffix in suffixes]


def _phase_encoded(pfile: _Header) -> StoredScan:
    frames = pfile.map
    _read_frames(frames)
    matrix, samples = frames.get_num_voxels, _samples(frames)
    # The image is the forward transform, which is N times the inverse one of the opposite steps.
    for axis, count in enumerate(matrix):
        samples = samples.take((count // 2 * 2 - np.arange(count)) % count, axis)
    samples *= np.float32(matrix.prod())
    affine = box = _box(frames)
    if box is not None:
        affine = box.copy()
        affine[:3, :3] = frames.get_dcos.T * frames.get_voxel_spacing
        affine[:3, 3] -= affine[:3, :3] @ (matrix - 1) / 2
    fields = _fields(pfile.hdr) | box_field(box)
    fields |= {"kSpace": (matrix > 1).tolist(), "KSpaceFilter": "none"}
    doubt_orientation("GE P-files")
    return StoredScan(samples, affine, _dwell(pfile.hdr), fields, may_be_chopped=True)


def _samples(frames: PfileMapper) -> Array:
    return frames.raw_data.transpose(0, 1, 2, 5, 4, 3)


def _box(frames: PfileMapper) -> Array | None:
    """Return the excited box's affine. GE's coordinates are RAS already."""
    with np.errstate(all="ignore"):
        if not np.isfinite(directions := frames.get_dcos).all():
            return None
    affine = np.eye(4)
    affine[:3, :3] = directions.T * frames.get_select_box_size
    affine[:3, 3] = frames.get_select_box_center
    return affine


def _dwell(header: Any) -> float:
    width = header.rhr_spectral_width or header.rhr_rh_user0
    return 1 / width if width else 0.0


def _fields(header: Any) -> dict[str, Any]:
    mhz, tesla = header.rhr_rh_ps_mps_freq / 1e7, header.rhe_magstrength / 1e4
    # The header names no nucleus. Fluorine, the nearest to 1H, resonates 6 % lower.
    is_proton = not tesla or abs(mhz / tesla / _MHZ_PER_TESLA - 1) < 0.04
    return {
        "SpectrometerFrequency": mhz,
        "ResonantNucleus": "1H" if is_proton else f"one with {mhz / tesla:.1f} MHz/T",
        "EchoTime": header.rhi_te / 1e6,
        "RepetitionTime": header.rhi_tr / 1e6,
        "InversionTime": header.rhi_ti / 1e6 or None,
        "ExcitationFlipAngle": header.rhi_mr_flip,
        "Manufacturer": "GE",
        "SoftwareVersions": _text(header.rhe_ex_verscre),
        "RxCoil": _text(header.rhi_cname),
        "SequenceName": _text(header.rhi_psdname),
        "dim_5": "DIM_COIL",
        "dim_6": "DIM_DYN",
    }


def _text(value: bytes) -> str:
    return value.decode("latin-1")
