"""What Siemens's formats share: the protocol's text, the excited box and the Hamming filter."""

import re
from typing import Any

import numpy as np
from spec2nii.GSL.gslfunctions import calc_prs

from mrsiflow.data import Array
from mrsiflow.io.vendors.geometry import affine_from
from mrsiflow.io.vendors.text_header import TextHeader

_BLOCK = re.compile(rb"### ASCCONV BEGIN(.*?)### ASCCONV END", re.DOTALL)
_ASSIGNMENT = re.compile(r"^\s*(\S+)\s*=\s*(.*?)\s*(?:#.*)?$", re.MULTILINE)


def read_protocol(content: bytes) -> TextHeader:
    """Return the `name = value` lines within some bytes. The scanner leaves out values of 0."""
    text = b"\n".join(_BLOCK.findall(content)).decode("latin-1")
    values = {name: value.strip('"') for name, value in _ASSIGNMENT.findall(text)}
    hexadecimal = {k: str(int(v, 16)) for k, v in values.items() if re.fullmatch(r"0x[\da-f]+", v)}
    return TextHeader(values | hexadecimal)


def protocol_fields(protocol: TextHeader) -> dict[str, Any]:
    """Return what the protocol says and the rest of a file may not, under NIfTI-MRS's names."""
    if not protocol:
        return {}
    fields = {"TxOffset": protocol.number("sSpecPara.dDeltaFrequency") or 0.0}
    if "laser" in protocol.get("tSequenceFileName", "").lower() and "alTE[1]" in protocol:
        # Some sLASER sequences list the parts of their echo time.
        fields["EchoTime"] = sum(protocol.number(f"alTE[{n}]", 1e-6) or 0 for n in range(3))
    return fields


def gradient_directions(normal: Array, rotation: float) -> Array:
    """Return the readout, phase and slice directions as rows; `rotation` is in radians."""
    phase, readout = calc_prs(normal, rotation, False)
    return np.array([readout, phase, normal])


def box_in_plane(steps: Array, centre: Any, sizes: Any, normal: Any, rotation: float) -> Array:
    """Return the affine of a box that is aligned with a grid's `steps`.

    `sizes` are along readout, phase and slice. Only in transverse planes do rows always run along
    the readout, so the box's own normal and rotation decide, if they are known.
    """
    directions = steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-9)
    if normal is not None and np.any(normal):
        readout, phase, _ = np.abs(gradient_directions(np.array(normal), rotation) @ directions[0])
        sizes = sizes if readout >= phase else (sizes[1], sizes[0], sizes[2])
    return affine_from(np.diag(sizes) @ directions, centre)


def hamming(is_on: bool, width_percent: float | None) -> str:
    """Return the header's name for the scanner's k-space filter."""
    if not is_on:
        return "none"
    return f"hamming {width_percent:.0f} %" if width_percent else "hamming"
