"""From abnormal voxels to lesions: which regions are one, and how much of each voxel they fill."""

import numpy as np
from scipy import ndimage

from mrsiflow.data import Array

# A region's full strength is this quantile of its voxels', so that one wild voxel does not set it.
_PLATEAU = 0.9
# Whatever a rim of one of these shares surrounds is wholly lesion.
_RIMS = (0.5, 0.65, 0.8)


def lesion_share(abnormal: Array, changes: Array, strong: Array, independent_share: float) -> Array:
    """Return the share (x, y, z) of each voxel that lies in a lesion.

    `changes` (singlet, x, y, z) are the sizes of the departures. A lesion is a connected abnormal
    region in which a singlet's change is `strong` over at least one independent voxel. Partial
    volume scales each such change, so the share is a voxel's change over the region's full one.
    """
    labels, count = ndimage.label(abnormal)
    sizes = np.array([np.bincount(labels[abnormal & each], minlength=count + 1) for each in strong])
    telling, share = sizes * independent_share >= 1, np.zeros(abnormal.shape, np.float32)
    for label in np.flatnonzero(telling.any(axis=0)):
        region = labels == label
        own = changes[:, region][telling[:, label]]
        plateaus = np.quantile(own, _PLATEAU, axis=1, keepdims=True)
        share[region] = np.minimum(np.mean(own / plateaus, axis=0), 1)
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
