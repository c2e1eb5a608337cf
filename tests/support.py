"""Helpers that tests in several folders share."""

import numpy as np
from scipy.spatial.transform import Rotation

from mrsiflow.data import Grid


def gaussian(rng, *shape):
    """Complex noise with unit mean square."""
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def slab(shape, fov=(200, 220, 10), degrees=(0, 0, 0), origin=(0, 0, 0)):
    axes = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    return Grid.around(np.array(origin, float), axes * fov, shape)


def relative_error(found, expected):
    return np.linalg.norm(np.ravel(found - expected)) / np.linalg.norm(np.ravel(expected))


def dense_dft(points, shape):
    """The matrix (sample, voxel) of the mean of image * exp(-2j pi k x)."""
    positions = (np.indices(shape).reshape(3, -1).T - np.array(shape) // 2) / shape
    return np.exp(-2j * np.pi * points @ positions.T) / np.prod(shape)


def positions(grid):
    """Each voxel's centre (x, y, z, 3) in mm."""
    return np.moveaxis(np.indices(grid.shape), 0, -1) @ grid.affine[:3, :3].T + grid.affine[:3, 3]


def dense_differences(mask, sides=(1, 1, 1)):
    """The matrix (pair, voxel of the image) of slopes between neighbours within `mask`."""
    places = np.argwhere(np.ones(mask.shape))
    steps = places[None] - places[:, None]
    adjacent = (np.abs(steps).sum(-1) == 1) & (steps.sum(-1) == 1) & np.outer(mask, mask)
    lower, upper = np.nonzero(adjacent)
    voxels = np.eye(mask.size)
    return (voxels[upper] - voxels[lower]) / (steps[lower, upper] @ sides)[:, None]
