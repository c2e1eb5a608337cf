"""Spatial finite differences."""

import numpy as np

from mrsiflow.data import Array


class FiniteDifferences:
    """Images (x, y, z, ...) to forward differences (axis, x, y, z, ...).

    A difference counts only where both voxels lie in `support` (x, y, z), and is scaled by
    the smallest voxel side over its own, so thick slices are coupled less.
    """

    def __init__(self, support: Array, voxel_size: Array | None = None) -> None:
        inside = support.astype(bool)
        self.axes = [axis for axis in range(3) if inside.shape[axis] > 1]
        sides = np.ones(3) if voxel_size is None else voxel_size
        self.weights = np.zeros((len(self.axes), *inside.shape), np.float32)
        for weights, axis in zip(self.weights, self.axes, strict=True):
            lower, upper = _neighbours(axis)
            weights[lower] = (inside[lower] & inside[upper]) * sides[self.axes].min() / sides[axis]

    def forward(self, images: Array) -> Array:
        """Return the differences of `images`."""
        differences = np.zeros((len(self.axes), *images.shape), images.dtype)
        for difference, axis in zip(differences, self.axes, strict=True):
            lower, upper = _neighbours(axis)
            np.subtract(images[upper], images[lower], out=difference[lower])
        differences *= self._weights_like(differences)
        return differences

    def adjoint(self, differences: Array) -> Array:
        """Return the negative divergence of `differences`."""
        weighted = differences * self._weights_like(differences)
        images = -weighted.sum(axis=0)
        for difference, axis in zip(weighted, self.axes, strict=True):
            lower, upper = _neighbours(axis)
            images[upper] += difference[lower]
        return images

    def normal(self, images: Array) -> Array:
        """Return `adjoint(forward(images))`, the negative Laplacian."""
        return self.adjoint(self.forward(images))

    def _weights_like(self, differences: Array) -> Array:
        return self.weights.reshape(self.weights.shape + (1,) * (differences.ndim - 4))


def _neighbours(axis: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    before = (slice(None),) * axis
    return (*before, slice(None, -1)), (*before, slice(1, None))
