"""What a subject's page says and shows of the head's motion."""

from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage
from scipy.spatial.transform import Rotation

from mrsiflow.data import Array, Priors, Volume
from mrsiflow.data.motion import Motion, Overlap
from mrsiflow.report.layers import colour_scale
from mrsiflow.report.orientation import View, side_labels
from mrsiflow.report.packing import pack, pack_image

_PIXEL_MM = 1.25
_DIRECTIONS = ("Right (mm)", "Front (mm)", "Up (mm)", "Pitch (°)", "Roll (°)", "Yaw (°)")


def motion_facts(priors: Priors) -> dict[str, Any]:
    """Return the motion that was `found`, and that between two `sessions`; either may be absent."""
    facts: dict[str, Any] = {}
    motion, between = priors.motion, priors.to_anatomy
    if motion is not None:
        between = between @ np.linalg.inv(motion.transform) if motion.is_clear else between
        parts = zip(_DIRECTIONS, motion.parameters, motion.deviations, strict=True)
        facts = {"found": motion, "parts": list(parts)}
    if not np.allclose(between, np.eye(4), atol=1e-6):
        centre = priors.brain.grid.origin
        facts["sessions"] = {
            "mm": np.linalg.norm(apply_affine(between, centre) - centre),
            "degrees": np.degrees(Rotation.from_matrix(between[:3, :3]).magnitude()),
        }
    return facts


def motion_pictures(motion: Motion) -> dict[str, Any]:
    """Return the slice with most brain: the image, and outlines and misfits before and after."""
    grid, states = motion.image.grid, (motion.before, motion.after)
    view = View.of(grid)
    plane = int(np.argmax(view.arrange(np.isfinite(motion.after.misfit)).sum(axis=(1, 2))))
    sides = np.full(3, _PIXEL_MM)
    sides[view.axes[0]] = np.inf
    fine = grid.refined(sides.tolist())

    def cut(volume: Volume) -> Array:
        return view.arrange(volume.on(fine))[plane]

    def outline(state: Overlap) -> Array:
        gm, wm, _ = np.moveaxis(state.tissue.values, -1, 0)
        masks = (cut(Volume(part, state.tissue.grid)) > 0.5 for part in (gm + wm, wm))
        return np.any([mask & ~ndimage.binary_erosion(mask) for mask in masks], axis=0)

    image = cut(Volume(np.nan_to_num(motion.image.values), grid))
    misfits = 100 * np.array([view.arrange(state.misfit)[plane] for state in states])
    scale = colour_scale(f"Misfit of the {motion.source} (%)", [misfits[0]], 0)
    return {
        "sides": side_labels(view.directions),
        "shape": (1, *image.shape),
        "image": pack_image(image, 0, 1.5),
        "outlines": pack(np.array([outline(state) for state in states])),
        "misfitShape": misfits.shape,
        "misfits": pack_image(misfits, scale["low"], scale["high"]),
        "scale": scale,
    }
