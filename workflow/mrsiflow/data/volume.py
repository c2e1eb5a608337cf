"""Images, and moving them between grids."""

from dataclasses import dataclass

import numpy as np

from mrsiflow.data.grid import Array, Grid


@dataclass(frozen=True, eq=False)
class Volume:
    """Values of shape (x, y, z, ...) on a grid."""

    values: Array
    grid: Grid

    def on(self, grid: Grid) -> Array:
        """Return the values on a grid with parallel axes, such as another matrix of one slab.

        Larger voxels get the mean of what they cover, so partial volumes are kept; smaller ones
        are interpolated linearly. For oblique grids see `mrsiflow.imaging.resampling`.
        """
        mapping = np.linalg.solve(self.grid.affine, grid.affine)
        steps = np.diag(mapping)[:3]
        drift = (mapping[:3, :3] - np.diag(steps)) * grid.shape
        if np.abs(drift * self.grid.voxel_size[:, None]).max() > 0.5:
            raise ValueError("the grids' axes are not parallel")
        values = self.values.astype(np.result_type(self.values, np.float32), copy=False)
        for axis, count in enumerate(grid.shape):
            centres = mapping[axis, 3] + steps[axis] * np.arange(count)
            weights = _box_weights(centres, max(abs(steps[axis]), 1.0), values.shape[axis])
            values = apply_along(weights.astype(values.real.dtype), values, axis)
        return values

    def core(self, grid: Grid) -> Array:
        """Return the voxels of `grid` in which a fraction has at least half its highest value."""
        fractions = self.on(grid)
        return fractions >= 0.5 * fractions.max()


def apply_along(matrix: Array, values: Array, axis: int) -> Array:
    """Multiply `matrix` (m, n) into the axis of `values` that has length n."""
    before, after = values.shape[:axis], values.shape[axis + 1 :]
    stacked = values.reshape(int(np.prod(before)), values.shape[axis], -1)
    product = stacked[..., 0] @ matrix.T if stacked.shape[2] == 1 else matrix @ stacked
    return product.reshape(*before, len(matrix), *after)


def _box_weights(centres: Array, width: float, count: int) -> Array:
    """Return the share (len(centres), count) that each unit cell has of each box."""
    distance = np.abs(np.clip(centres, 0, count - 1)[:, None] - np.arange(count))
    overlap = np.clip((width + 1) / 2 - distance, 0, 1)
    return overlap / overlap.sum(axis=1, keepdims=True)
