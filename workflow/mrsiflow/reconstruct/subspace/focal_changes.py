"""Finding the regions in which a map misses the data by more than chance.

A penalty that is strong enough for a weak molecule also flattens its true changes. So what the
smooth map leaves is searched with blobs of several sizes, and each significant one is fitted free
of the penalty.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mrsiflow.data import Array
from mrsiflow.reconstruct.subspace.cells import Cells

# In cells. A ball between two of these loses under 2 % of its significance.
RADII = 0.6 * 1.26 ** np.arange(8)
# Of a blob's height, as a share of the quantity's usual amount: a doubling is likely enough.
HEIGHT_SD = 1.5
# Noise passes the threshold in a brain with N blobs' room if  z^2 / 2 > log(_TRIALS N).
_TRIALS = 150
_LIKELY_THRESHOLD = 3.0  # Noise passes it in one of some twenty maps in twenty scans.
# Where a blob would hold less of the tissue than this, its noise is not Gaussian.
_LEAST_FILLED = 0.1


def blob(squared_distances: Array, radius: float) -> Array:
    """Return a flat top with a soft edge, which resembles both a ball and a Gaussian."""
    return np.exp(-np.minimum(np.log(2) * (squared_distances / radius**2) ** 3, 30)).astype("f4")


class Blobs:
    """The spectra (radius, frequency) of the blobs and of their squares."""

    def __init__(self, cells: Cells) -> None:
        self.cells, distances = cells, cells.distances(np.zeros(3, int))
        shapes = np.array([blob(distances, radius) for radius in RADII])
        self.spectra, self.squares = (cells.transform(shapes**power).real for power in (1, 2))
        self.voxels = np.argwhere(cells.support)

    def at(self, voxel: int, size: int) -> Array:
        """Return one blob's map (voxel,)."""
        squares = self.cells.distances(self.voxels[voxel])[self.cells.support]
        return blob(squares, RADII[size])


class Found(NamedTuple):
    """A blob, by its voxel and the index of its radius."""

    voxel: int
    size: int


class Search:
    """The search in one quantity's map, whose tissue is `masks` (voxel,).

    `weight` and `variance` (frequency,) are the response and the noise of the residual's score.
    """

    def __init__(self, blobs: Blobs, masks: Array, weight: Array, variance: Array) -> None:
        self._blobs, self._masks, cells = blobs, masks, blobs.cells
        powers = blobs.spectra**2 / cells.mean(blobs.spectra**2)[:, None]
        self._weight, self._variance = (cells.mean(powers * v)[:, None] for v in (weight, variance))
        self._scale: Array | None = None

    @cached_property
    def _filled(self) -> Array:
        """The sum of the squared tissue (radius, voxel) under each blob, in cells."""
        cells = self._blobs.cells
        return cells.volume * cells.filtered(self._masks**2, self._blobs.squares).clip(1e-12)

    @cached_property
    def _plausible(self) -> Array:
        """Near 0 where a blob could only be significant with an unlikely height, and else 1."""
        certainty = self._filled * (HEIGHT_SD * self._weight) ** 2
        return certainty / (certainty + self._variance + 1e-30)

    @cached_property
    def thresholds(self) -> Array:
        """The z-score (radius,) that counts as significant."""
        room = self._blobs.cells.volume * np.sum(self._masks**2) / self._filled.max(axis=1)
        return np.sqrt(2 * np.log(_TRIALS * np.maximum(room, 1)))

    def least_z(self, size: int) -> float:
        """Return the z-score from which a blob in the midst of the brain is found."""
        scale = 1 if self._scale is None else self._scale[size, 0]
        return float(scale * self.thresholds[size] / np.sqrt(self._plausible[size].max() + 1e-12))

    def __call__(self, residual: Array, likely: Sequence[Found]) -> Found | None:
        """Return the most significant blob in the score (voxel,) that a map leaves, if any is.

        The `likely` ones are known from other maps, so they need not stand out of a whole brain.
        """
        cells, filled = self._blobs.cells, self._filled
        usable = filled > _LEAST_FILLED * filled.max(axis=1, keepdims=True)
        z = cells.volume * cells.filtered(residual, self._blobs.spectra)
        z /= np.sqrt(filled * self._variance + 1e-30)
        if self._scale is None:
            # A scan whose anatomy or line shape fits poorly must not be all blobs.
            spreads = [np.median(np.abs(row[ok][::7])) for row, ok in zip(z, usable, strict=True)]
            self._scale = np.maximum(np.array(spreads) / 0.6745, 1)[:, None]
        excess = usable * self._plausible * (z / self._scale) ** 2 - self.thresholds[:, None] ** 2
        for voxel, size in set(likely):
            excess[size, voxel] += self.thresholds[size] ** 2 - _LIKELY_THRESHOLD**2
        size, voxel = np.unravel_index(excess.argmax(), excess.shape)
        return Found(int(voxel), int(size)) if excess[size, voxel] > 0 else None
