"""EPSI readouts onto a Cartesian grid, and retraced readouts into one order."""

import logging
from dataclasses import dataclass

import numpy as np

from mrsiflow.data import Array, Shape
from mrsiflow.errors import InputError
from mrsiflow.io.raw import EchoTrain

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Regridding:
    """How the samples of a readout become the samples of a `Scan`."""

    points: Array
    """(shot, new sample, 3); integers for EPSI."""
    matrices: Array | None
    """(parity, new sample, sample); None keeps the samples as they are."""

    def __call__(self, samples: Array) -> Array:
        """Return (coil, shot, new sample, echo) for `samples` (coil, shot, sample, echo)."""
        if self.matrices is None:
            return samples
        parities = len(self.matrices)
        result = np.empty(
            (*samples.shape[:2], self.points.shape[1], samples.shape[3]), np.complex64
        )
        for coil, channel in zip(result, samples, strict=True):
            for parity, matrix in enumerate(self.matrices.astype(np.complex64)):
                coil[..., parity::parities] = matrix @ channel[..., parity::parities].copy()
        return result

    @property
    def averages(self) -> Array:
        """How many stored samples' worth of noise averaging each new one has, (new sample,)."""
        if self.matrices is None:
            return np.ones(self.points.shape[1])
        return 1 / np.square(self.matrices).sum(axis=2).mean(axis=0)


def regridding(train: EchoTrain, shape: Shape) -> Regridding:
    """Return the map to a Cartesian line for EPSI, and to the even echoes' order for the rest."""
    points = train.points
    moving = np.ptp(points, axis=(0, 2)).max(axis=0) > 1e-3
    lines = points[0, :, 0]
    same_readout = np.ptp(points[..., moving], axis=1).max(initial=0) < 1e-3
    on_lattice = np.allclose(lines[:, ~moving], np.round(lines[:, ~moving]), atol=1e-2)
    if moving.sum() == 1 and same_readout and on_lattice:
        axis = int(np.argmax(moving))
        return _to_cartesian(points[:, 0, :, axis], np.round(lines).astype(int), axis, shape[axis])
    if len(points) == 1:
        return Regridding(points[0], None)
    if not np.allclose(points[1, :, ::-1], points[0], atol=1e-2):
        raise InputError(
            "odd and even echoes follow different curved trajectories",
            "Only echoes that repeat or retrace the first can be processed.",
        )
    identity = np.eye(points.shape[2])
    return Regridding(points[0], np.stack([identity, identity[::-1]]))


def _to_cartesian(readouts: Array, lines: Array, axis: int, size: int) -> Regridding:
    """Interpolate readouts (parity, sample) to the integers that they cover.

    For an object within the field of view, k-space has the covariance `sinc(k - k')`.
    """
    targets = np.arange(size) - size // 2
    low, high = readouts.min(axis=1).max(), readouts.max(axis=1).min()
    targets = targets[(targets >= low - 0.25) & (targets <= high + 0.25)]
    gap = np.diff(np.sort(readouts, axis=1), axis=1).max()
    if gap > 1.05:
        log.warning(f"The readout has gaps of {gap:.2f} cycles, so the image will alias along it.")
    matrices = [
        np.linalg.solve(
            np.sinc(k[:, None] - k) + 1e-5 * np.eye(len(k)), np.sinc(k[:, None] - targets)
        ).T
        for k in readouts
    ]
    points = np.repeat(lines[:, None], len(targets), axis=1)
    points[..., axis] = targets
    return Regridding(points, np.stack(matrices))
