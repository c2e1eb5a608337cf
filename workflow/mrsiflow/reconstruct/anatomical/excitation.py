"""Which part of the brain the sequence excited."""

import numpy as np
from scipy import ndimage

from mrsiflow.data import Array, Grid, Volume
from mrsiflow.reconstruct.anatomical.signal_model import Model

# Between these shares of the usual signal, tissue goes from unexcited to excited.
_EXCITED = (0.3, 0.7)
# With more than this share of the tissue dark, the excited region is taken to end in the brain.
_LEAST_UNEXCITED = 0.05
# The measured profile fades out between these distances from the edge, in acquired voxels.
_EDGE_VOXELS = (2.0, 4.0)


def excited_region(strength: Volume, brain: Array, grid: Grid) -> Array:
    """Return 1 where the signal per tissue has about its usual `strength`, falling to 0 outside.

    Dark spots that the region encloses belong to it.
    """
    levels = np.sort(strength.values[brain])
    usual = levels[np.searchsorted(np.cumsum(levels**2), 0.5 * np.sum(levels**2))]
    excited = np.interp(strength.on(grid) / usual, _EXCITED, (0, 1)).astype(np.float32)
    enclosed = ndimage.binary_fill_holes(excited == 1, axes=(0, 1))
    return np.where(enclosed, np.float32(1), excited)


def with_edge_profile(excited: Array, model: Model, tissue: Array, typical: Array) -> Array:
    """Return `excited` with the pulses' profile, as measured, near its edges inside the brain."""
    dark = (excited < 0.5) & (tissue > 0.1)
    if tissue[dark].sum() < _LEAST_UNEXCITED * tissue.sum():
        return excited
    encoding, support = model.mixture(typical[None]), model.support
    frames = model.weights[:, None] * encoding.project(model.scan.samples)
    measured = np.abs(encoding.adjoint(frames))[:, 0]
    expected = np.abs(encoding.normal(tissue[support, None]))[:, 0]
    ratio = measured / np.maximum(expected, 0.1 * expected.max())
    plateau = (excited[support] == 1) & (expected > 0.1 * expected.max())
    # The limit keeps ringing out of the dark region.
    profile = np.minimum(ratio / np.median(ratio[plateau]), np.minimum(4 * excited[support], 1.5))
    depth = ndimage.distance_transform_edt(
        ~dark, model.grid.voxel_size / model.scan.grid.voxel_size
    )
    share = np.interp(depth[support], _EDGE_VOXELS, (1, 0))
    blended = excited.copy()
    blended[support] += share * (profile - excited[support])
    return blended
