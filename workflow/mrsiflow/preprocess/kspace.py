"""From the positions that a file stores to the samples of a `Scan`."""

import logging
import math
from dataclasses import replace

import numpy as np
import scipy.fft

from mrsiflow.data import Array, Provenance, Sampling, Scan, Timing
from mrsiflow.errors import InputError
from mrsiflow.io.raw import EchoTrain, RawScan
from mrsiflow.preprocess.readouts import regridding, retime

log = logging.getLogger(__name__)


def from_matrix(
    raw: RawScan, fids: Array, counts: Array, timing: Timing, noise_sd: float, record: Provenance
) -> Scan:
    """Return the scan of `fids` (coil, position, time) on a matrix, which it may overwrite.

    Each is the mean of `counts` (position,) acquisitions with noise `noise_sd`.
    """
    shape = raw.grid.shape
    images = tuple(axis for axis in range(3) if not raw.kspace[axis])
    counts = _along_images(counts.reshape(shape), images)
    _transform(fids.reshape(len(fids), *shape, -1), images)
    fids /= raw.grid.size
    noise_sd *= math.sqrt(math.prod(shape[axis] for axis in images)) / raw.grid.size
    encoded = raw.kspace if any(raw.kspace) else (True, True, True)
    points = Sampling.full(shape).points
    return _scan(raw, fids, Sampling(points, encoded, counts.ravel()), timing, noise_sd, record)


def from_train(
    raw: RawScan,
    train: EchoTrain,
    fids: Array,
    counts: Array,
    timing: Timing,
    noise_sd: float,
    record: Provenance,
    retimed: bool,
) -> Scan:
    """Like `from_matrix`, for the positions (slice, shot, sample) of an echo train."""
    coils, (shots, length) = len(fids), train.points.shape[1:3]
    readouts = fids.reshape(coils, -1, length, timing.points)
    if retimed and train.sample_time > 0:
        retime(readouts, train, timing, noise_sd / math.sqrt(counts.max()))
        timing = replace(timing, start=timing.start + (length - 1) * train.sample_time)
        record = record.after("retime_readouts", first_sample_ms=timing.start * 1e3)
    regrid = regridding(train, raw.grid.shape)
    if regrid.matrices is not None:
        record = record.after("regrid_readouts", samples=[length, regrid.points.shape[1]])
    samples = regrid(readouts).reshape(coils, train.slices, -1, timing.points)
    counts = counts.reshape(train.slices, shots, length)
    if regrid.matrices is not None:
        counts = counts.min(axis=2, keepdims=True) * regrid.averages
    counts = _along_images(counts, (0,))
    points = np.tile(regrid.points.reshape(-1, 3), (train.slices, 1, 1))
    if train.slices > 1:
        _transform(samples, (0,))
        samples /= train.slices
        noise_sd /= math.sqrt(train.slices)
        points[..., 2] = np.arange(train.slices)[:, None] - train.slices // 2
    sampling = Sampling(points.reshape(-1, 3), raw.kspace, counts.ravel())
    return _scan(raw, samples.reshape(coils, -1, timing.points), sampling, timing, noise_sd, record)


def fill_voxels(fids: Array, missing: Array) -> None:
    """Give `missing` (x, y, z) voxels of `fids` (coil, voxel, time) their neighbours' mean.

    A hole would ring through any later interpolation.
    """
    holes = np.argwhere(missing)
    volume = fids.reshape(len(fids), *missing.shape, -1)
    steps = np.concatenate([np.eye(3, dtype=int), -np.eye(3, dtype=int)])
    neighbours = np.clip(holes[:, None] + steps, 0, np.array(missing.shape) - 1)
    usable = ~missing[tuple(neighbours.T)].T
    for hole, near, good in zip(
        *(a[usable.any(axis=1)] for a in (holes, neighbours, usable)), strict=True
    ):
        volume[:, *hole] = volume[:, *near[good].T].mean(axis=1)


def _transform(volumes: Array, axes: tuple[int, ...]) -> None:
    """Take `axes` of each coil's volume to centred k-space, in place."""
    axes = tuple(axis for axis in axes if volumes.shape[axis + 1] > 1)
    for volume in volumes if axes else ():
        for start in range(0, volume.shape[-1], 64):
            frames = volume[..., start : start + 64]
            kspace = scipy.fft.fftn(scipy.fft.ifftshift(frames, axes), axes=axes, overwrite_x=True)
            frames[:] = scipy.fft.fftshift(kspace, axes)


def _along_images(counts: Array, axes: tuple[int, ...]) -> Array:
    """Return the counts once `axes` are transformed, which needs their voxels sampled alike."""
    acquired = counts > 0
    others = tuple(axis for axis in range(3) if axis not in axes)
    expected = acquired.any(axis=axes, keepdims=True) & acquired.any(axis=others, keepdims=True)
    if (acquired != expected).any():
        raise InputError(
            "the slices do not have the same k-space samples", "Store each in a file of its own."
        )
    mean = counts.sum(axis=axes, keepdims=True) / np.maximum(acquired.sum(axes, keepdims=True), 1)
    return np.broadcast_to(mean, counts.shape)


def _scan(
    raw: RawScan,
    samples: Array,
    sampling: Sampling,
    timing: Timing,
    noise_sd: float,
    record: Provenance,
) -> Scan:
    """Keep what was acquired; Cartesian samples go in the order of `Sampling.from_mask`."""
    counts, points = np.asarray(sampling.averages), sampling.points
    kept = np.flatnonzero(counts)
    if sampling.is_cartesian:
        indices = np.transpose(sampling.indices(raw.grid.shape))[kept]
        inside = ((indices >= 0) & (indices < raw.grid.shape)).all(axis=1)
        flat = np.ravel_multi_index(tuple(indices[inside].T), raw.grid.shape)
        if len(np.unique(flat)) < len(flat):
            raise InputError(
                "several shots encode the same k-space line",
                "Give repeats of a line the same kspace_encode_step counters.",
            )
        kept = kept[inside][np.argsort(flat)]
    if not np.array_equal(kept, np.arange(len(counts))):
        samples = samples.take(kept, axis=1)
    counts = counts[kept]
    averages = None if np.ptp(counts) < 1e-3 * counts.max() else counts
    sampling = Sampling(points[kept], sampling.encoded, averages)
    return Scan(samples, sampling, raw.grid, timing, noise_sd / math.sqrt(counts.mean()), record)
