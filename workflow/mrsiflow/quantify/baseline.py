"""The baseline: a penalised spline, the tail of water, and lipid that leaked in with any phase.

Each of the three is a complex Gaussian process whose variance is chosen from the spectrum by
maximum marginal likelihood. The baseline is never a parameter of the fit: it is integrated out,
which weights the residual inside the small subspace that baselines span.
"""

import numpy as np

from mrsiflow.data import WATER_PPM, Array, Timing
from mrsiflow.solvers.cholesky import whitener

_LEAKED_LIPID = {
    0.8: 0.15, 0.92: 0.2, 1.04: 0.2, 1.14: 0.5, 1.22: 1.0, 1.3: 1.0, 1.38: 1.0, 1.46: 0.5,
    1.58: 0.2, 1.72: 0.05, 2.05: 0.08, 2.25: 0.06,
}  # fmt: skip
"""Chemical shift and relative size of lines that together cover scalp lipid off resonance."""
_LIPID_WIDTH_PPM = 0.14
_FREE = 1e8
_START = (100.0, 10.0, 100.0)
_LIMITS = (1e-2, 1e10)


class Baseline:
    """Covariances (part, n, n) in the orthonormal `span` (point, n), in units of the noise."""

    def __init__(self, timing: Timing, band: Array, knot_spacing_ppm: float) -> None:
        ppm = timing.ppm[band]
        water = _lines(timing, WATER_PPM + np.array([-0.15, 0, 0.15]), 0.08)[band]
        lipid = _lines(timing, np.array(list(_LEAKED_LIPID)), _LIPID_WIDTH_PPM)[band]
        parts = [_spline(ppm, knot_spacing_ppm), water, lipid * list(_LEAKED_LIPID.values())]
        line = np.linalg.qr(np.vander(ppm, 2))[0]
        parts = [part - line @ (line.T @ part) for part in parts]
        parts = [part / np.linalg.norm(part, 2) for part in parts]
        vectors, sizes, _ = np.linalg.svd(np.hstack([line, *parts]), full_matrices=False)
        span = vectors[:, sizes > 1e-5]
        factors = [span.conj().T @ part for part in (line, *parts)]
        covariances = np.array([factor @ factor.conj().T for factor in factors])
        self.span = span.astype(np.complex64)
        self._fixed = np.eye(span.shape[1]) + _FREE * covariances[0]
        self._covariances = covariances[1:].reshape(len(parts), -1)
        self._factors = np.hstack(factors[1:]).astype(np.complex64)
        self._part_of = np.repeat(np.eye(len(parts)), [part.shape[1] for part in parts], axis=0)

    def start(self, voxels: int, echoes: int) -> Array:
        """Return variances (voxel, echo, part) that are flexible enough to start from."""
        return np.tile(_START, (voxels, echoes, 1))

    def whitener(self, variances: Array) -> Array:
        """Return the matrices (voxel, echo, n, n) that turn noise plus baseline into noise."""
        total = (variances @ self._covariances).reshape(*variances.shape[:2], *self._fixed.shape)
        return whitener(total + self._fixed).astype(np.complex64)

    def update(self, variances: Array, whiten: Array, residual: Array, explained: Array) -> Array:
        """Return the variances after one of MacKay's fixed-point steps.

        `residual` (voxel, echo, n) is whitened and in units of the noise. Its covariance should
        be the identity less `explained explained'`, the part that the fit's parameters take up.
        """
        factors = (whiten @ self._factors).conj().mT
        found = np.abs(factors @ residual[..., None])[..., 0] ** 2 @ self._part_of
        expected = (_energy(factors) - _energy(factors @ explained)) @ self._part_of
        return np.clip(variances * found / np.maximum(expected, 1e-30), *_LIMITS)


def _energy(rows: Array) -> Array:
    return np.vecdot(rows, rows).real


def _spline(ppm: Array, spacing: float) -> Array:
    """Return cubic B-splines, combined so that coefficients are their second differences."""
    # Few points cannot carry many knots and leave enough over to measure the noise.
    intervals = int(np.clip(np.ptp(ppm) / spacing, 1, max(len(ppm) // 4, 1)))
    position = (ppm - ppm.min()) / np.ptp(ppm) * intervals
    distance = np.abs(position[:, None] - np.arange(-1, intervals + 2))
    splines = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
    return splines @ np.linalg.pinv(np.diff(np.eye(intervals + 3), 2, axis=0))


def _lines(timing: Timing, ppm: Array, width_ppm: float) -> Array:
    """Return the spectra (point, line) of Lorentzian lines."""
    rates = np.pi * (2j * timing.to_hz(ppm) - width_ppm * timing.mhz)
    return np.fft.fft(np.exp(np.outer(timing.dwell * np.arange(timing.points), rates)), axis=0)
