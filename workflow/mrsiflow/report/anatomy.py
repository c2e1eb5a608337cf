"""The anatomical pictures under the maps, and the slab's outline in the head."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from mrsiflow.data import Array, Grid, Volume
from mrsiflow.io.images import read_grid, read_volume
from mrsiflow.priors.resample import crop, occupied
from mrsiflow.priors.tissue import read_probability, tissue_from_labels
from mrsiflow.report.packing import pack_image
from mrsiflow.report.view import AXIAL, CORONAL, SAGITTAL, side_labels

PIXEL_MM = 1.25
_MOST_PIXELS = 240
_T1_BRIGHTNESS = {"gm": 0.55, "wm": 0.9, "csf": 0.15}


def read_anatomy(files: Mapping[str, Path]) -> Volume | None:
    """Return the T1w scaled to about 1, or else a likeness of one from the tissue maps."""
    if "t1w" in files:
        image = read_volume(files["t1w"])
        values = np.nan_to_num(image.values, copy=False)
        sample = values[::3, ::3, ::3]
        bright = np.percentile(sample[sample >= sample.mean()], 99)
        return Volume(values / (bright or 1), image.grid)
    if all(name in files for name in _T1_BRIGHTNESS):
        maps = {name: read_probability(files[name]) for name in _T1_BRIGHTNESS}
        if len({each.grid.shape for each in maps.values()}) > 1:
            return maps["wm"]
        grid, parts = maps["wm"].grid, {name: each.values for name, each in maps.items()}
    elif "dseg" in files:
        grid = read_grid(files["dseg"])
        parts = vars(tissue_from_labels(files["dseg"], grid))
    else:
        return None
    shaded = [np.float32(level) * parts[name] for name, level in _T1_BRIGHTNESS.items()]
    return Volume(shaded[0] + shaded[1] + shaded[2], grid)


def pixel_centres(window: Array) -> list[Array]:
    """Return the rows' and columns' coordinates in a window (top and left, bottom and right)."""
    counts = np.clip(np.ptp(window, axis=0) / PIXEL_MM, 2, _MOST_PIXELS).astype(int)
    return [
        low + (high - low) * (np.arange(count) + 0.5) / count
        for low, high, count in zip(*window, counts, strict=True)
    ]


def cut_planes(
    anatomy: Volume, origin: Array, directions: Array, depths: Array, window: Array
) -> dict[str, Any]:
    """Return pictures of the planes at `origin + depth * directions[0]`."""
    coordinates = np.stack(np.meshgrid(depths, *pixel_centres(window), indexing="ij"), axis=-1)
    inverse = np.linalg.inv(anatomy.grid.affine)
    indices = (origin + coordinates @ directions) @ inverse[:3, :3].T + inverse[:3, 3]
    values = ndimage.map_coordinates(
        anatomy.values, np.moveaxis(indices, -1, 0), order=1, mode="nearest"
    )
    values *= (np.abs(indices + 0.5 - _half(anatomy.grid)) <= _half(anatomy.grid)).all(axis=-1)
    return {"shape": values.shape, "codes": pack_image(values, 0, 1)}


def locate_slab(anatomy: Volume, slab: Grid) -> list[dict[str, Any]]:
    """Return sagittal, coronal and axial cuts through the slab's centre, with its outline."""
    corners = _corners(slab)
    centre = corners.mean(axis=0)
    head = _corners(crop(anatomy, occupied(anatomy.values > 0.1)).grid)
    everything = np.vstack([head, corners]) - centre
    side = 1.08 * np.ptp(everything, axis=0).max()
    middle = (everything.min(axis=0) + everything.max(axis=0)) / 2
    cuts = []
    for directions in (SAGITTAL, CORONAL, AXIAL):
        window = directions[1:] @ middle + side * np.array([[-0.5], [0.5]])
        cuts.append(
            {
                "window": window,
                "sides": side_labels(directions),
                "anatomy": cut_planes(anatomy, centre, directions, np.zeros(1), window),
                "outline": _cross_section((corners - centre) @ directions.T).round(1),
            }
        )
    return cuts


def _half(grid: Grid) -> Array:
    return np.array(grid.shape) / 2


def _corners(grid: Grid) -> Array:
    """Return a grid's eight corners in RAS mm; those that share an edge differ in one index bit."""
    ends: Sequence[Any] = [(-0.5, count - 0.5) for count in grid.shape]
    return np.array(list(itertools.product(*ends))) @ grid.affine[:3, :3].T + grid.affine[:3, 3]


def _cross_section(corners: Array) -> Array:
    """Return the polygon (point, 2) in which a box centred on 0 meets the plane of depth 0."""
    edges = [(corners[a], corners[a | bit]) for a in range(8) for bit in (1, 2, 4) if not a & bit]
    points = np.array(
        [(p + (q - p) * p[0] / (p[0] - q[0]))[1:] for p, q in edges if (p[0] > 0) != (q[0] > 0)]
    )
    return points[np.argsort(np.arctan2(*points.T))]
