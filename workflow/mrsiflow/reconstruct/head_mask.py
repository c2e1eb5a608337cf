"""Where a reconstruction allows metabolites, and where fat and water."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mrsiflow.data import Array, Grid, Priors
from mrsiflow.errors import InputError

BORDER_VOXELS = 2
_LEAST_FRACTION = 0.1


@dataclass(frozen=True, eq=False)
class Supports:
    """Masks (x, y, z). There is no signal outside `head`, and no metabolite outside `brain`."""

    brain: Array
    head: Array
    """Brain and scalp, what they enclose, and an in-plane border that catches stray fat."""

    @classmethod
    def of(cls, priors: Priors, grid: Grid) -> "Supports":
        """Return the supports on `grid`."""
        brain = priors.brain.on(grid) > _LEAST_FRACTION
        if not brain.any():
            raise InputError(
                "no voxel of the scan holds brain",
                "Check that the tissue maps belong to this scan and overlap its slab.",
            )
        tissue = brain if priors.scalp is None else brain | (priors.scalp.on(grid) > 0.5)
        square = np.ones((3, 3, 1), bool)
        cross = ndimage.generate_binary_structure(2, 1)[..., None]
        bordered = ndimage.binary_dilation(tissue, square, BORDER_VOXELS)
        return cls(brain, ndimage.binary_fill_holes(bordered, cross))
