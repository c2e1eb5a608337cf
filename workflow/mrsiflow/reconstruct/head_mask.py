"""Where a reconstruction allows metabolites, and where fat and water."""

import numpy as np
from scipy import ndimage

from mrsiflow.data import Array, Grid, Priors
from mrsiflow.errors import InputError

_BORDER_VOXELS = 2  # In plane, around the head: it catches fat that the scalp's mask misses.
_LEAST_FRACTION = 0.1  # Low, because metabolites outside the brain's mask are taken for fat.


def brain_and_head(priors: Priors, grid: Grid) -> tuple[Array, Array]:
    """Return masks (x, y, z). No metabolite lies outside the first, and no signal the second."""
    brain = priors.brain.on(grid) > _LEAST_FRACTION
    if not brain.any():
        raise InputError(
            "no voxel of the scan holds brain",
            "Check that the tissue maps belong to this scan and overlap its slab.",
        )
    tissue = brain if priors.scalp is None else brain | (priors.scalp.on(grid) > 0.5)
    bordered = widened(tissue, grid, _BORDER_VOXELS * grid.voxel_size * [1, 1, 0])
    return brain, ndimage.binary_fill_holes(bordered, axes=(0, 1))


def widened(mask: Array, grid: Grid, margin_mm: float | Array) -> Array:
    """Return `mask` with a margin around it, which may differ by axis."""
    reach = np.round(margin_mm / grid.voxel_size).astype(int)
    return ndimage.maximum_filter(mask, tuple(2 * reach + 1))
