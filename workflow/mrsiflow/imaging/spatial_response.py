"""k-space filters, and the spatial response of the linear methods."""

from dataclasses import replace

import numpy as np

from mrsiflow.config.preprocess import Window
from mrsiflow.data import Array, Grid, Sampling, Scan, Shape, Tissue, Volume
from mrsiflow.operators.fourier import fourier_sampling


def kspace_radius(sampling: Sampling, shape: Shape) -> Array:
    """Return each sample's distance from the centre; 1 is the edge of the matrix `shape`."""
    return np.linalg.norm(2 * sampling.points / shape * sampling.encoded, axis=1)


def window(kind: Window, sampling: Sampling, shape: Shape) -> Array:
    """Return a radial filter (sample,) that is 1 at the centre, so amplitudes keep their scale."""
    radius = kspace_radius(sampling, shape)
    angle = np.pi * np.minimum(radius, 1)
    match kind:
        case "hamming":
            return 0.54 + 0.46 * np.cos(angle)
        case "cosine":
            return np.cos(angle / 2)
        case "gaussian":
            return np.exp(-2 * radius**2)
    return np.ones_like(radius)


def with_window(scan: Scan, kind: Window) -> Scan:
    """Return the scan with another filter for the linear methods to apply."""
    weights = None if kind == "none" else window(kind, scan.sampling, scan.grid.shape)
    return replace(scan, sampling=replace(scan.sampling, window=weights))


def density_compensation(sampling: Sampling, shape: Shape) -> Array:
    """Return the k-space volume (sample,) that each sample stands for; a lattice cell is 1.

    This is the iteration of Pipe and Menon, w <- w / (C * w), with C = sinc^2. That kernel is the
    transform of the field of view's autocorrelation, so the convolution is two NUFFTs.
    """
    if sampling.is_cartesian:
        return np.ones(len(sampling))
    # Twice the field of view, with room in k-space so that opposite edges do not meet.
    doubled = tuple(2 * count + 8 if count > 1 else 1 for count in shape)
    fourier = fourier_sampling(Sampling(2.0 * sampling.points), doubled)
    overlap = np.ones(doubled)
    for index, count in zip(np.indices(doubled, sparse=True), doubled, strict=True):
        overlap = overlap * (1 - np.abs(index - count // 2) / (count / 2))
    overlap = (overlap / overlap.mean())[..., None].astype(np.float32)
    weights = np.ones((len(sampling), 1), np.complex64)
    for _ in range(20):
        weights /= np.abs(fourier.forward(overlap * fourier.adjoint(weights)))
    return weights[:, 0].real.astype(float)


def linear_weights(scan: Scan) -> Array:
    """Return the weight (sample,) of each sample in a linear image: density times filter."""
    weights = density_compensation(scan.sampling, scan.grid.shape)
    if scan.sampling.window is not None:
        weights = weights * scan.sampling.window
    return weights.astype(np.float32)


def covered_lattice(scan: Scan) -> Sampling:
    """Return the Cartesian points that a scan spans, gaps filled, with its filter carried over."""
    sampling, shape = scan.sampling, scan.grid.shape
    full = replace(Sampling.full(shape), encoded=sampling.encoded)
    kept = np.all(np.abs(full.points) <= np.abs(sampling.points).max(axis=0) + 1, axis=1)
    # Within the plane, and then in space, a scan either stops at an ellipse or fills the corners.
    for axes in ((*sampling.encoded[:2], False), sampling.encoded):
        own, radius = (kspace_radius(replace(s, encoded=axes), shape) for s in (sampling, full))
        if own.max() < 1.2:
            kept &= radius <= own.max() + 1e-6
    order = np.argsort(own)
    weights = sampling.window
    if weights is not None:
        weights = np.interp(radius[kept], own[order], weights[order])
    return Sampling(full.points[kept], sampling.encoded, window=weights)


def has_gaps(scan: Scan) -> bool:
    """Tell whether a Cartesian scan skips points. An elliptical or a cropped one does not."""
    sampling, shape = scan.sampling, scan.grid.shape
    inner = [
        np.count_nonzero(kspace_radius(points, shape) < 0.85)
        for points in (sampling, covered_lattice(scan))
    ]
    return sampling.is_cartesian and bool(inner[0] < 0.9 * inner[1])


def seen_through(volume: Volume, scan: Scan, grid: Grid) -> Array:
    """Return a real image (x, y, z, ...) on `grid` as the `fourier` method would show it."""
    if scan.coils > 1 and has_gaps(scan):
        sampling = covered_lattice(scan)
        weights = np.ones(len(sampling)) if sampling.window is None else sampling.window
    else:
        sampling, weights = scan.sampling, linear_weights(scan)
    fine = scan.grid.resized(np.maximum(volume.grid.shape, scan.grid.shape).tolist())
    frames = volume.on(fine).reshape(*fine.shape, -1)
    samples = fourier_sampling(sampling, fine.shape).forward(frames)
    images = fourier_sampling(sampling, grid.shape).adjoint(samples * weights[:, None])
    return images.real.astype(np.float32).reshape(*grid.shape, *volume.values.shape[3:])


def tissue_seen_through(tissue: Tissue, scan: Scan, grid: Grid) -> Tissue:
    """Return the fractions through the scan's spatial response, ringing cut off at 0 and 1."""
    parts = [tissue.gm, tissue.wm, tissue.csf] + ([] if tissue.lipid is None else [tissue.lipid])
    seen = seen_through(Volume(np.stack(parts, axis=-1), tissue.grid), scan, grid)
    gm, wm, csf, *lipid = np.moveaxis(seen.clip(0, 1), -1, 0)
    return Tissue(gm, wm, csf, grid, *lipid)
