"""Where signal can come from."""

import numpy as np

from mrsiflow.data import Array, Grid, Priors, Scan, Tissue, Volume
from mrsiflow.data.volume import apply_along
from mrsiflow.errors import InputError


def fractions_on(fractions: Volume, scan: Scan, grid: Grid) -> Array:
    """Return volume fractions (x, y, z, ...) on `grid`, brought there through k-space.

    Averaging over voxels would weaken the very frequencies that the anatomy is meant to supply.
    The ringing is cut off at 0 and 1, and wherever the original has nothing.
    """
    counts = zip(fractions.grid.shape, grid.shape, scan.sampling.encoded, strict=True)
    shape = [max(own, new) if encoded and new > 1 else new for own, new, encoded in counts]
    values = fractions.on(grid.resized(shape))
    for axis, (fine, new) in enumerate(zip(shape, grid.shape, strict=True)):
        if fine > new:
            k = np.arange(new) - new // 2
            there = np.exp(-2j * np.pi / fine * np.outer(k, np.arange(fine) - fine // 2)) / fine
            back = np.exp(2j * np.pi / new * np.outer(k, k))
            values = apply_along((back @ there).real.astype(np.float32), values, axis)
    return np.where(fractions.on(grid) > 1e-3, values.clip(0, 1), 0)


def tissue_on(priors: Priors, scan: Scan, grid: Grid) -> Tissue:
    """Return the tissue fractions that the anatomy-guided methods assume on `grid`."""
    tissue = priors.tissue
    if tissue is None:
        raise InputError(
            "this method needs tissue maps, and the scan has none",
            "Give `gm`, `wm` and `csf`, or a `dseg`.",
        )
    # Cutting off the sums keeps the total right where one tissue overshoots into another.
    sums = np.stack([tissue.wm, tissue.wm + tissue.gm, tissue.brain], axis=-1)
    wm, solid, brain = np.moveaxis(fractions_on(Volume(sums, tissue.grid), scan, grid), -1, 0)
    wm, brain = np.minimum(wm, solid), np.maximum(brain, solid)
    return Tissue(solid - wm, wm, brain - solid, grid)


def scalp_on(priors: Priors, tissue: Tissue) -> Array:
    """Return the fraction that may hold lipid: from its map, or as it was found in the data."""
    if priors.scalp is None:
        return np.zeros_like(tissue.gm)
    return priors.scalp.on(tissue.grid) * (1 - tissue.brain).clip(0)
