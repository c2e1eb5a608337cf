"""Coil sensitivities from the scans themselves."""

from dataclasses import replace

import numpy as np

from mrsiflow.data import Array, Grid, Sampling, Scan, Volume
from mrsiflow.errors import InputError
from mrsiflow.imaging.linear import unit_norm
from mrsiflow.imaging.spatial_response import (
    covered_lattice,
    density_compensation,
    has_gaps,
    kspace_radius,
    window,
)
from mrsiflow.operators.encoding import Encoding
from mrsiflow.priors.fieldmap import smooth_and_extend

_COMPONENTS = 12  # Spans water, lipid and the singlets at their offsets, but little noise.


def estimate_sensitivities(scan: Scan, unsuppressed: bool, mixing: Array | None = None) -> Volume:
    """Return smooth maps (x, y, z, channel) from a scan's own coil images.

    This is MUSICAL (Strasser et al.), with the principal direction of each voxel's FIDs in place of
    their first points. `mixing` (channel, coil) is what made the channels. The maps have unit root
    sum of squares over the coils, so whitening does not shade the images.
    """
    samples, timing = scan.samples, scan.timing
    # Without water, it is the long-lived signal that comes from the brain and not from the scalp.
    start = 0 if unsuppressed else min(int(4 / timing.mhz / timing.dwell), timing.points // 4)
    frames = np.concatenate([samples[..., :1], _components(samples[..., start:])], axis=-1)
    images = _coil_images(scan, frames / (np.abs(frames).max() or 1))
    first, components = images[..., 0], images[..., 1:]
    powers, directions = np.linalg.eigh(components.conj().swapaxes(-1, -2) @ components)
    maps = unit_norm((components @ directions[..., -1:])[..., 0])
    # A principal direction has any phase. Water's, or else one virtual coil's, is smooth.
    anchor = first if unsuppressed else _virtual_coil(maps)
    maps *= np.exp(1j * np.angle(np.sum(maps.conj() * anchor, axis=-1)))[..., None]
    level = np.percentile(powers[..., -1], 90 if unsuppressed else 70)
    weights = np.minimum(powers[..., -1] / (level or 1), 1)
    maps = unit_norm(smooth_complex(maps, weights * (weights > 0.01), scan.grid))
    if mixing is not None:
        sizes = np.linalg.norm(maps @ np.linalg.pinv(mixing).T, axis=-1, keepdims=True)
        maps = (maps / np.where(sizes > 0, sizes, 1)).astype(np.complex64)
    return Volume(maps, scan.grid)


def smooth_complex(values: Array, weights: Array, grid: Grid, smoothing_mm: float = 0.0) -> Array:
    """Return `smooth_and_extend` of each complex image in `values` (x, y, z, image)."""
    parts = np.ascontiguousarray(values, np.complex64).view(np.float32)
    smooth = [smooth_and_extend(p, weights, grid, smoothing_mm) for p in np.moveaxis(parts, -1, 0)]
    return np.stack(smooth, axis=-1).view(np.complex64)


def _virtual_coil(maps: Array) -> Array:
    """Return the combination (channel,) that sees most of the field of view."""
    rows = maps.reshape(-1, maps.shape[-1])
    return np.linalg.eigh(rows.T @ rows.conj()).eigenvectors[:, -1]


def _components(samples: Array) -> Array:
    """Project samples (coil, sample, time) on their strongest temporal components."""
    rows = samples.reshape(-1, samples.shape[-1])
    energy = np.abs(rows[:, : 1 + rows.shape[1] // 8]).sum(axis=1)
    strongest = rows[np.argsort(energy)[-256:]].astype(complex)
    components = np.linalg.svd(strongest, full_matrices=False).Vh[:_COMPONENTS]
    return samples @ components.conj().T.astype(np.complex64)


def _coil_images(scan: Scan, frames: Array) -> Array:
    """Return Hamming-filtered images (x, y, z, coil, frame) that are free of aliasing."""
    sampling, shape = scan.sampling, scan.grid.shape
    reach = _calibrated_reach(scan) if has_gaps(scan) else 1.0
    scaled = replace(sampling, points=sampling.points / reach)
    weights = window("hamming", scaled, shape) * density_compensation(sampling, shape)
    if reach < 1:
        weights *= kspace_radius(sampling, shape) < reach
    encoding = Encoding(sampling, shape)
    weighted = frames * weights[:, None].astype(np.float32)
    return np.stack([encoding.adjoint(coil[None]) for coil in weighted], axis=3)


def _calibrated_reach(scan: Scan) -> float:
    """Return the radius of the fully sampled centre of k-space, as a share of the matrix."""
    shape, lattice = scan.grid.shape, covered_lattice(scan)
    acquired = np.zeros(shape, bool)
    acquired[scan.sampling.indices(shape)] = True
    gaps = Sampling(lattice.points[~acquired[lattice.indices(shape)]], lattice.encoded)
    reach = float(kspace_radius(gaps, shape).min())
    if reach * max(shape) / 2 < 3:
        raise InputError(
            "the scan is undersampled, and nothing shows the coils' sensitivities",
            "Give a `water` scan whose k-space is fully sampled, at least at its centre.",
        )
    return reach
