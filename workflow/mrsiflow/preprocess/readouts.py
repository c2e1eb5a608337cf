"""Echo trains: bringing each readout's samples to one time, and EPSI onto a Cartesian grid."""

import logging
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.linalg

from mrsiflow.data import Array, Shape, Timing
from mrsiflow.errors import InputError
from mrsiflow.io.raw import EchoTrain
from mrsiflow.parallel import map_chunks

log = logging.getLogger(__name__)

# From the lipids' methyl line to water.
_SIGNAL_PPM = (0.8, 4.9)
# Decay rates in 1/s, from a narrow metabolite line to a broad lipid.
_DECAY_RATES = np.array([5, 15, 40, 80, 150])
# A shift by under one dwell time is a polynomial of this degree in the delay, to 1e-5.
_DEGREE = 7


def retime(samples: Array, train: EchoTrain, timing: Timing, noise_sd: float) -> None:
    """Move `samples` (coil, shot, sample, echo), in place, to the time of a readout's last sample.

    Sample j of echo e was taken at `e * dwell + j * sample_time`. Moving all of them later needs no
    extrapolation into the strong start of the FID. Odd and even echoes of an alternating train
    visit different k-space, so each set is interpolated by itself.
    """
    parities, length = len(train.points), train.points.shape[2]
    delays = train.sample_time * np.arange(length)[::-1]
    centre = _band_centre(timing, parities)
    nodes = np.polynomial.chebyshev.chebpts1(_DEGREE + 1)
    polynomials = [
        np.polynomial.chebyshev.chebvander(x, _DEGREE) for x in (np.linspace(1, -1, length), nodes)
    ]
    mixes = (polynomials[0] @ np.linalg.inv(polynomials[1])).astype(np.float32)
    for parity in range(parities):
        fids = samples[..., parity::parities]
        step = parities * timing.dwell
        power = _power_spectrum(fids, noise_sd)
        shifts = _shift_matrices(power, fids.shape[-1], step, centre, (nodes + 1) / 2 * delays[0])
        _apply(fids, shifts, mixes, np.exp(2j * np.pi * centre * delays).astype(np.complex64))


def _apply(fids: Array, shifts: Array, mixes: Array, carriers: Array) -> None:
    """Multiply each sample's FIDs by `carrier * sum over nodes of mix * shift`."""
    points = fids.shape[-1]

    def shift(chunk: slice) -> None:
        for j in range(chunk.start, chunk.stop):
            matrix = (mixes[j] @ shifts.view(np.float32).reshape(len(shifts), -1)).view(
                np.complex64
            )
            rows = (fids[:, :, j] * carriers[j]).reshape(-1, points)
            fids[:, :, j] = (rows @ matrix.reshape(points, points).T).reshape(fids[:, :, j].shape)

    map_chunks(shift, len(mixes), 8)


def _band_centre(timing: Timing, parities: int) -> float:
    """Return the middle, in Hz, of the frequencies that one set of echoes is taken to hold."""
    width = timing.bandwidth / parities
    if parities > 1 and width < np.ptp(_SIGNAL_PPM) * timing.mhz:
        log.warning(
            f"Odd and even echoes each cover only {width / timing.mhz:.1f} ppm, so water or lipid "
            f"will leave a ghost {width / timing.mhz:.1f} ppm from its peak."
        )
    slack = (timing.bandwidth - width) / 2
    return float(np.clip(timing.to_hz(np.mean(_SIGNAL_PPM)), -slack, slack))


def _power_spectrum(fids: Array, noise_sd: float) -> Array:
    """Return the mean spectrum of the FIDs' start, as signal power per bin over the noise's."""
    start = fids[..., :64]
    window = np.hanning(start.shape[-1] + 2)[1:-1].astype(np.float32)
    # Noise-free data must not make the interpolation singular.
    unit = max(noise_sd, 1e-6 * float(np.abs(start[..., 0]).max()))
    power = np.zeros(4 * len(window))
    for coil in start:
        rows = coil.reshape(-1, len(window)) / unit
        rows = rows[np.argsort(-np.abs(rows).max(axis=1), kind="stable")[:256]]
        power += np.square(np.abs(scipy.fft.fft(rows * window, len(power)))).mean(axis=0)
    return power / (len(start) * len(power) * np.sum(window**2))


def _shift_matrices(power: Array, points: int, step: float, centre: float, delays: Array) -> Array:
    """Return matrices (delay, time, time) that give `x(t + delay) exp(-2j pi centre delay)`.

    They are the mean of a Gaussian process: damped lines with the measured spectrum, plus white
    noise that is limited to the band. Far from the ends this is sinc interpolation, which keeps the
    noise white. At the start it is exact for the strong lines, where a sinc would ring.
    """
    times = step * np.arange(points)
    offsets = ((np.fft.fftfreq(len(power)) - centre * step + 0.5) % 1 - 0.5) / step
    lags = step * np.arange(1 - points, points)
    decays = np.exp(-np.outer(times, _DECAY_RATES))

    def covariance(delay: float) -> Array:
        lines = np.exp(2j * np.pi * np.outer(lags + delay, offsets)) @ power
        envelope = decays * np.exp(-delay * _DECAY_RATES) @ decays.T
        lines, noise = (
            scipy.linalg.toeplitz(by_lag[points - 1 :], by_lag[points - 1 :: -1])
            for by_lag in np.exp(2j * np.pi * centre * lags)
            * [lines, np.sinc((lags + delay) / step)]
        )
        return lines * envelope + noise

    inverse = np.linalg.inv(covariance(0))
    return np.array([covariance(delay) @ inverse for delay in delays], np.complex64)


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
