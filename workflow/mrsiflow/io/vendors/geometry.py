"""Positions as scanners give them, in LPS millimetres, to affines in RAS."""

import logging
from typing import Any

import numpy as np

from mrsiflow.data import Array

log = logging.getLogger(__name__)

_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


def affine_from(steps: Any, position: Any) -> Array:
    """Return the affine of a first voxel's centre and its three sides, the rows of `steps`."""
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = np.transpose(steps), position
    return _LPS_TO_RAS @ affine


def plane_steps(orientation: Any, spacing: Any, thickness: float) -> Array:
    """Return a voxel's sides as rows, from DICOM's ImageOrientationPatient and PixelSpacing.

    The third points left, back or up, which is the order in which Siemens stores slices.
    """
    along_row, along_column = np.reshape(np.array(orientation, float), (2, 3))
    normal = np.cross(along_row, along_column)
    normal *= np.sign(normal[np.argmax(np.abs(normal))])
    return np.array([along_row * spacing[1], along_column * spacing[0], normal * thickness])


def box_field(affine: Array | None) -> dict[str, Any]:
    """Return the header field of an excited box, unless it has no volume."""
    if affine is None or not np.isfinite(affine).all() or np.linalg.matrix_rank(affine) < 4:
        return {}
    return {"VOI": affine.tolist()}


def doubt_orientation(kind: str) -> None:
    """Warn that the directions of a format's axes are not established."""
    log.warning(
        f"The orientation of MRSI in {kind} has not been confirmed on real scans. Check the maps "
        "against the anatomy or the scanner's own; ingest.flip reverses an axis."
    )
