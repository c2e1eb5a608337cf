"""What Philips's formats share: the SPAR file, angulations, and water stored after the spectra."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from mrsiflow.data import Array, Shape
from mrsiflow.errors import InputError
from mrsiflow.io.vendors.geometry import affine_from, box_field
from mrsiflow.io.vendors.text_header import TextHeader, companion

_AXES = ("lr", "ap", "cc")
# The directions of x, y and the slices before any angulation, as images of that plane are shown.
_PLANES = {
    "tra": ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    "cor": ((1, 0, 0), (0, 0, -1), (0, 1, 0)),
    "sag": ((0, 1, 0), (0, 0, -1), (-1, 0, 0)),
}
# Repeats differ by tens of percent; suppression leaves a few percent of the water at most.
_UNSUPPRESSED_GAIN = 5


def read_spar(path: Path) -> TextHeader:
    """Return the SPAR file beside `path`, with the keys that today's software writes."""
    file = companion(path, ".spar")
    spar = TextHeader.parse(file.read_bytes())
    spar = TextHeader({key.removeprefix("SUN_"): value for key, value in spar.items()})
    needed = ["samples", "rows"]
    # Without these, the voxels of an image would pass for repeats.
    if spar.count("rows") > 1 and spar.get("phase_encoding_enable") != "no":
        needed += ["dim2_pnts", "dim3_pnts"]
    for key in (key for key in needed if spar.number(key) is None):
        raise InputError(f"this is no whole SPAR file: it lacks `{key}`", "Export it again.", file)
    return spar


def spar_dwell(spar: TextHeader) -> float:
    """Return the seconds between points, or 0 if the file does not say."""
    width = spar.number("sample_frequency")
    return 1 / width if width else spar.number("dim1_step") or 0.0


def spar_fields(spar: TextHeader) -> dict[str, Any]:
    """Return the header under NIfTI-MRS's names."""
    mhz, offset = spar.number("synthesizer_frequency", 1e-6), spar.number("offset_frequency")
    return {
        "SpectrometerFrequency": mhz,
        "ResonantNucleus": spar.get("nucleus"),
        "EchoTime": spar.number("echo_time", 1e-3) or spar.number("spectrum_echo_time", 1e-3),
        "RepetitionTime": spar.number("repetition_time", 1e-3),
        "InversionTime": spar.number("spectrum_inversion_time", 1e-3) or None,
        # This is 0 wherever the box was planned, so 0 says nothing.
        "TxOffset": offset / mhz if offset and mhz else None,
        "Manufacturer": "Philips",
        "SoftwareVersions": spar.get("equipment_sw_verions"),
        "ProtocolName": spar.get("scan_id"),
        **(box_field(_spar_box(spar)) if spar_matrix(spar) != (1, 1, 1) else {}),
    }


def spar_matrix(spar: TextHeader) -> Shape:
    """Return the number of voxels. Without phase encoding, the second dimension counts repeats."""
    columns, rows = spar.count("dim2_pnts"), spar.count("dim3_pnts")
    if spar.get("phase_encoding_enable", "yes" if rows > 1 else "no") != "yes":
        return 1, 1, 1
    return columns, rows, max(spar.count("nr_of_slices_for_multislice"), spar.count("dim4_pnts"))


def spar_affine(spar: TextHeader) -> Array | None:
    """Return the affine of the voxel or of the MRSI grid, whose centre is not the excited box's."""
    matrix = np.array(spar_matrix(spar))
    if matrix.prod() == 1:
        return _spar_box(spar)
    centre, angles = _triple(spar, "si_{}_off_center"), _triple(spar, "si_{}_off_angulation")
    centre = _triple(spar, "{}_off_center") if centre is None else centre
    angles = _triple(spar, "{}_angulation") if angles is None else angles
    plane = np.array(_PLANES.get(spar.get("phase_encoding_direction", "")[:3], _PLANES["tra"]))
    width, box = spar.number("phase_encoding_fov"), _triple(spar, "{}_size")
    sides = np.zeros(3) if box is None else np.abs(plane) @ box
    spacing = spar.number("slice_distance") if matrix[2] > 1 else None
    spacing = spacing or (spar.number("slice_thickness") or sides[2]) / matrix[2]
    if centre is None or angles is None or not width or not spacing:
        return None
    sizes = np.where(matrix[:2] > 1, width / matrix[matrix > 1][0], sides[:2])
    steps = np.diag([*sizes, spacing]) @ plane @ _directions(angles)
    return affine_from(steps, centre - (matrix - 1) / 2 @ steps)


def angulated_box(sizes: Any, centre: Any, angles: Any) -> Array:
    """Return the affine of a box, from its left-right, front-back and foot-head values."""
    # Towards right, front and head, as spec2nii has it.
    return affine_from(np.diag(np.multiply(sizes, (-1, -1, 1))) @ _directions(angles), centre)


def ends_with_water(dynamics: list[Array]) -> bool:
    """Tell whether the later half of some dynamics (..., time) is far stronger than the earlier."""
    half, odd = divmod(len(dynamics), 2)
    sizes = [float(np.abs(np.nan_to_num(fids[..., :16])).max()) for fids in dynamics]
    return not odd and min(sizes[half:]) > _UNSUPPRESSED_GAIN * max(sizes[:half]) > 0


def _spar_box(spar: TextHeader) -> Array | None:
    parts = [_triple(spar, f"{{}}_{name}") for name in ("size", "off_center", "angulation")]
    if spar.get("volume_selection_enable") == "no" or any(part is None for part in parts):
        return None
    return angulated_box(*parts)


def _triple(spar: TextHeader, key: str) -> Array | None:
    return spar.vector(*(key.format(axis) for axis in _AXES))


def _directions(degrees: Any) -> Array:
    """Return the turned left, back and head directions as rows."""
    return Rotation.from_euler("XYZ", degrees, degrees=True).as_matrix().T
