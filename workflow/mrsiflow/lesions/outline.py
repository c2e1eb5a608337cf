"""From abnormal voxels to lesions: which regions are one, and how much of each voxel they fill."""

import numpy as np
from scipy import ndimage

from mrsiflow.data import Array

# A region's full strength is this quantile of its voxels', so that one wild voxel does not set it.
_PLATEAU = 0.9
# Whatever a rim of one of these shares surrounds is wholly lesion.
_RIMS = (0.5, 0.65, 0.8)


def lesion_share(abnormal: Array, change: Array, strong: Array, independent_share: float) -> Array:
    """Return the share (x, y, z) of each voxel that lies in a lesion.

    `change` is the largest departure of a singlet, over its healthy level. A lesion is a connected
    abnormal region with at least one independent voxel where that is `strong`. Partial volume
    scales the change, so the share is a voxel's change over the region's full one.
    """
    labels, _ = ndimage.label(abnormal)
    sizes = np.bincount(labels[abnormal & strong], minlength=1)
    share = np.zeros(abnormal.shape, np.float32)
    for label in np.flatnonzero(sizes * independent_share >= 1):
        region = labels == label
        share[region] = np.minimum(change[region] / np.quantile(change[region], _PLATEAU), 1)
    # A necrotic core has little signal, and so has the CSF that a segmentation takes it for.
    for level in _RIMS if share.any() else ():
        share[enclosed(share >= level)] = 1
    return share


def enclosed(region: Array) -> Array:
    """Return the voxels that `region` (x, y, z) surrounds in a plane of the slab."""
    cross = np.take(ndimage.generate_binary_structure(3, 1), [1], np.argmin(region.shape))
    labels, _ = ndimage.label(~region, np.pad(cross, [(n % 3, n % 3) for n in cross.shape]))
    rim = [np.take(labels, [0, -1], axis).ravel() for axis in range(3) if cross.shape[axis] > 1]
    return ~region & ~np.isin(labels, np.concatenate(rim))
