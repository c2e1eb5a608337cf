"""How far noise moves the maps, and how large a change they can show."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from mrsiflow.data import Array
from mrsiflow.reconstruct.subspace.focal_changes import RADII
from mrsiflow.reconstruct.subspace.joint_fit import JointFit
from mrsiflow.reconstruct.subspace.simulated_subspaces import Quantity
from mrsiflow.reconstruct.subspace.spatial_fit import Map, SpatialFit

REGION_MM = 32
"""The width of the region that `sensitivity` is for: about that of a single-voxel scan of GABA."""
_REPORTED = ("tNAA", "tCr", "tCho", "Glx", "Ins", "GABA")
# Smooth noise has few independent values, so a small brain needs more draws than a large one.
_DRAWN_VOXELS, _DRAWS = 50_000, (2, 24)
_POOLING_CELLS = 2.0
_NINE_IN_TEN = 1.28  # Standard deviations by which a change must pass the threshold on average.


def deviations(fit: JointFit, quantities: Sequence[Quantity], seed: int) -> Array:
    """Return the standard deviations (quantity, voxel) of `fit.values` under repeated noise."""
    rng = np.random.default_rng(seed)
    variances = np.array(
        [_variance(*pair, rng) for pair in zip(fit.problems, fit.maps, strict=True)]
    )
    follows = np.array([quantity.healthy for quantity in quantities]) * ~fit.singlets
    # What the singlets share is about as noisy as their mean.
    shared = variances[fit.singlets].sum(axis=0) / max(fit.singlets.sum(), 1) ** 2
    return np.sqrt(variances + np.outer(follows**2, shared), dtype=np.float32)


def _variance(problem: SpatialFit, solved: Map, rng: np.random.Generator) -> Array:
    """Pass draws of the score's noise through the problem, as it is near its solution."""
    cells, weights = problem.cells, problem.masks**2
    count = int(np.clip(_DRAWN_VOXELS // len(weights), *_DRAWS))
    white = cells.transform(rng.standard_normal((count, *cells.grid.shape), np.float32))
    draws = problem.response(
        solved, cells.maps(white * np.sqrt(problem.evidence.noise / cells.volume))
    )
    images = cells.images(np.stack([weights * np.mean(draws**2, axis=0), weights]))
    sigmas = (0, *_POOLING_CELLS / cells.sides)
    power, total = ndimage.gaussian_filter(images, sigmas, truncate=2.5)[:, cells.support]
    variance = power / np.maximum(total, 1e-12)
    for found in solved.found:
        shape = problem.blobs.at(*found)
        variance += shape**2 / (cells.volume * shape @ problem.normal(shape) + 1)
    return variance


def regional_noise(fit: JointFit) -> Array:
    """Return each quantity's variance in one voxel, as it averages out over a large region."""
    cells, powers = fit.problems[0].cells, fit.problems[0].blobs.spectra[-1] ** 2
    weights = np.array([cells.mean(powers * problem.evidence.weight) for problem in fit.problems])
    noises = np.array([cells.mean(powers * problem.evidence.noise) for problem in fit.problems])
    return noises * cells.mean(powers) / (cells.volume * weights**2 + 1e-30)


def sensitivity(fit: JointFit, quantities: Sequence[Quantity]) -> dict[str, dict[str, float]]:
    """Return what the main maps can show of a region of average tissue, as shares of its amount.

    `noise` is the standard deviation of the region's mean, if its outline is known. `found_from`
    is the change that is found nine times in ten, and then shown in full. Of a weaker change, the
    map shows the share `else_shown`. `found` counts the blobs in this map.
    """
    blobs, radius = fit.problems[0].blobs, REGION_MM / 20
    cells, size = blobs.cells, int(np.abs(RADII - radius).argmin())
    ball = cells.transform((cells.distances < radius**2).astype("f4")).real
    blob, table = blobs.spectra[size], {}
    for quantity, problem, solved in zip(quantities, fit.problems, fit.maps, strict=True):
        if quantity.name not in _REPORTED or quantity.healthy <= 0:
            continue
        weight, left = problem.evidence.weight * quantity.healthy**2, problem.left
        noise = (cells.volume * cells.mean(ball**2 * weight) + 1e-9) ** -0.5
        response = cells.volume**0.5 * cells.mean(ball * blob * weight * left) / quantity.healthy
        z = response / np.sqrt(cells.mean(blob**2 * problem.variance) + 1e-30)
        figures = {
            "noise": noise,
            "found_from": (problem.search.least_z(size) + _NINE_IN_TEN) / (z + 1e-9),
            "else_shown": cells.mean(ball**2 * (1 - left)) / cells.mean(ball**2),
        }
        table[quantity.name] = {key: float(f"{value:.2g}") for key, value in figures.items()}
        table[quantity.name]["found"] = len(solved.found)
    return table
