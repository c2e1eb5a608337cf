"""Siemens RDA: a text header, then reconstructed FIDs as doubles with x fastest."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from mrsiflow.data import Array
from mrsiflow.errors import InputError
from mrsiflow.io.raw import cut_short
from mrsiflow.io.stored_scan import StoredScan, check_shape
from mrsiflow.io.vendors.geometry import affine_from, box_field, plane_steps
from mrsiflow.io.vendors.siemens_protocol import box_in_plane, hamming
from mrsiflow.io.vendors.text_header import TextHeader

_END = b">>> End of header <<<"
_LONGEST_HEADER = 2**20


def read(path: Path, water: bool) -> StoredScan:
    """Read a single voxel or an image."""
    with path.open("rb") as file:
        text, end, rest = file.read(_LONGEST_HEADER).partition(_END)
    if not end:
        raise InputError("this is no whole RDA file: its header has no end", "Export it again.")
    header, start = TextHeader.parse(text), len(text) + len(end) + rest[:2].find(b"\n") + 1
    matrix = tuple(header.count(f"CSIMatrixSize[{axis}]") for axis in range(3))
    shape = (*matrix, int(header.number("VectorSize") or 0))
    check_shape(shape)
    expected = start + 16 * math.prod(shape)
    if path.stat().st_size < expected:
        raise cut_short(expected)
    if path.stat().st_size >= expected + 16 * shape[3]:
        raise InputError("the file holds more FIDs than its header describes", "Export it again.")
    samples = np.fromfile(path, "<c16", math.prod(shape), offset=start).reshape(*matrix[::-1], -1)
    steps, fields = _steps(header, matrix[2]), _fields(header)
    corner, centre = _indexed(header, "PositionVector"), _directed(header, "VOIPosition")
    if math.prod(matrix) == 1:
        position = corner if centre is None else centre
    else:
        # The header gives the first voxel's corner within the plane, and its middle through it.
        position = None if steps is None or corner is None else corner + steps[:2].sum(axis=0) / 2
        fields |= _encoding_fields(header, steps, centre)
    affine = None if steps is None or position is None else affine_from(steps, position)
    dwell = header.number("DwellTime", 1e-6) or 0.0
    return StoredScan(samples.transpose(2, 1, 0, 3), affine, dwell, fields)


def _fields(header: TextHeader) -> dict[str, Any]:
    return {
        "SpectrometerFrequency": header.number("MRFrequency"),
        "ResonantNucleus": header.get("Nucleus"),
        "EchoTime": header.number("TE", 1e-3),
        "RepetitionTime": header.number("TR", 1e-3),
        "MixingTime": header.number("TM", 1e-3),
        "InversionTime": header.number("TI", 1e-3) or None,
        "ExcitationFlipAngle": header.number("FlipAngle"),
        "Manufacturer": "Siemens",
        "ManufacturersModelName": header.get("ModelName"),
        "SoftwareVersions": header.get("SoftwareVersion[0]"),
        "TxCoil": header.get("TransmitCoil"),
        "SequenceName": header.get("SequenceName"),
    }


def _encoding_fields(
    header: TextHeader, steps: Array | None, centre: Array | None
) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if (acquired := _indexed(header, "CSIMatrixSizeOfScan")) is not None:
        fields["AcquiredMatrix"] = acquired.astype(int).tolist()
    if switch := header.get("HammingFilter"):
        fields["KSpaceFilter"] = hamming(switch == "On", header.number("HammingFilterWidth"))
    # Some releases misspell the first key.
    readout = "VOIReadoutVOV" if "VOIReadoutVOV" in header else "VOIReadoutFOV"
    sizes = header.vector(readout, "VOIPhaseFOV", "VOIThickness")
    if steps is None or centre is None or sizes is None:
        return fields
    normal, rotation = _directed(header, "VOINormal"), header.number("VOIRotationInPlane") or 0
    return fields | box_field(box_in_plane(steps, centre, sizes, normal, rotation))


def _steps(header: TextHeader, slices: int) -> Array | None:
    row, column = _indexed(header, "RowVector"), _indexed(header, "ColumnVector")
    spacing = header.vector("PixelSpacingRow", "PixelSpacingCol")
    keys = ("PixelSpacing3D", "SliceThickness")[:: 1 if slices > 1 else -1]
    thickness = header.number(keys[0]) or header.number(keys[1])
    if row is None or column is None or spacing is None or not thickness:
        return None
    return plane_steps([row, column], spacing, thickness)


def _indexed(header: TextHeader, key: str) -> Array | None:
    return header.vector(*(f"{key}[{axis}]" for axis in range(3)))


def _directed(header: TextHeader, key: str) -> Array | None:
    return header.vector(*(key + axis for axis in ("Sag", "Cor", "Tra")))
