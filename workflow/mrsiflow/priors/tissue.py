"""Tissue fractions from probability maps or label images."""

import itertools
import logging
from pathlib import Path

import numpy as np
from scipy import ndimage

from mrsiflow.data import Array, Grid, Tissue, Volume
from mrsiflow.errors import InputError, blaming
from mrsiflow.imaging.resampling import crop, label_values, occupied, resample
from mrsiflow.io.images import read_volume

log = logging.getLogger(__name__)

_FULL_SCALES = (1, 100, 255)
# Numbers from FreeSurfer's colour table. Every other label, deep nuclei included, is grey matter.
_FREESURFER_CSF = (4, 5, 14, 15, 24, 30, 31, 43, 44, 62, 63, 72, 122, 257)
_FREESURFER_WM = (2, 7, 16, 28, 41, 46, 60, 77, 78, 79, 85, 192, *range(250, 256), 5001, 5002)
_FREESURFER_WM_PARCELS = range(3000, 5000)
_FREESURFER_NOT_BRAIN = (130, 165, 258, 259)
_SULCUS_HALF_WIDTH_MM = 4.0


def tissue_from_probabilities(gm: Path, wm: Path, csf: Path) -> Tissue:
    """Return the fractions from three probability maps, such as FAST's or SPM's."""
    maps = [read_probability(path) for path in (gm, wm, csf)]
    native = maps[0].grid
    parts = [m.values if _same(m.grid, native) else resample(m, native) for m in maps]
    with blaming(gm):
        _normalise(parts)
    grey, white, fluid = parts
    return Tissue(grey, white, fluid, native)


def tissue_from_labels(path: Path) -> Tissue:
    """Return the fractions from a label image, on its own grid."""
    grid, masks = label_masks(path)
    grey, white, fluid = (mask.astype(np.float32) for mask in masks)
    return Tissue(grey, white, fluid, grid)


def label_masks(path: Path) -> tuple[Grid, list[Array]]:
    """Return a grid and its GM, WM and CSF masks from 1 CSF, 2 GM, 3 WM, or FreeSurfer's labels."""
    labels = read_volume(path)
    with blaming(path):
        found = set(label_values(labels.values))
    if found and found <= {1, 2, 3}:
        return labels.grid, [labels.values == label for label in (2, 3, 1)]
    if found >= {2, 41}:
        labels = crop(labels, occupied(labels.values, margin=8))
        return labels.grid, _freesurfer_masks(labels)
    raise InputError(
        f"the labels {sorted(found)[:8]} are neither 1 CSF, 2 GM, 3 WM nor FreeSurfer's",
        "Renumber them, or give probability maps as `gm`, `wm` and `csf`.",
        path,
    )


def read_probability(path: Path) -> Volume:
    """Read a map that runs to 1, 100 or 255 as fractions. NaN counts as no tissue."""
    volume = read_volume(path)
    values = volume.values
    values[~np.isfinite(values)] = 0
    low, high = float(values.min()), float(values.max())
    scale = next((s for s in _FULL_SCALES if high <= 1.5 * s), None)
    if scale is None or low < -0.25 * scale or high < (0.5 * scale if scale > 1 else 1e-6):
        raise InputError(
            f"values from {low:g} to {high:g} are not tissue probabilities",
            "Give a map that runs from 0 to 1, 100 or 255; labels belong in the `dseg` column.",
            path,
        )
    if scale > 1:
        log.info("%s was read as running from 0 to %d.", path.name, scale)
    return Volume(np.maximum(values / scale, 0, out=values), volume.grid)


def _normalise(parts: list[Array]) -> None:
    """Scale maps in place so that they sum to 1 inside the brain, and nowhere to more."""
    total = parts[0] + parts[1] + parts[2]
    if any(np.ptp(a) and np.array_equal(a, b) for a, b in itertools.combinations(parts, 2)):
        raise InputError(
            "two of the `gm`, `wm` and `csf` maps are the same image",
            "Give each tissue its own map; FAST's pve_0, 1 and 2 are CSF, GM and WM.",
        )
    typical = float(np.median(total[total > 0.3 * total.max()]))
    if abs(typical - 1) > 0.05:
        log.warning("The tissue maps sum to %.2f in the brain, and were rescaled to 1.", typical)
    np.maximum(total, typical if abs(typical - 1) > 0.05 else 1, out=total)
    for part in parts:
        part /= total


def _freesurfer_masks(labels: Volume) -> list[Array]:
    """Return GM, WM and CSF. FreeSurfer leaves the sulci unlabelled, so they are filled as CSF."""
    values = np.nan_to_num(labels.values).astype(np.int32)
    brain = (values > 0) & ~np.isin(values, _FREESURFER_NOT_BRAIN)
    white = np.isin(values, [*_FREESURFER_WM, *_FREESURFER_WM_PARCELS])
    grey = brain & ~white & ~np.isin(values, _FREESURFER_CSF)
    steps = max(round(_SULCUS_HALF_WIDTH_MM / labels.grid.voxel_size.mean()), 1)
    filled = brain | ndimage.binary_closing(brain, iterations=steps)
    return [grey, white, filled & ~grey & ~white]


def _same(first: Grid, second: Grid) -> bool:
    return first.shape == second.shape and np.allclose(first.affine, second.affine, atol=1e-3)
