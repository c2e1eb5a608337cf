"""Scans as a scanner hands them over: separate repeats, unequal coils, correlated noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrsiflow.data import Array, Timing
from mrsiflow.imaging.noise import complex_noise
from mrsiflow.imaging.spatial_response import window
from mrsiflow.simulate.design import Protocol
from mrsiflow.simulate.readout import Readout
from mrsiflow.simulate.session import noise_level, plan_session
from mrsiflow.simulate.signal import Acquisition, Scanner

_NOISE_SCAN_POINTS = 4096
_REPEAT_SD_HZ, _REPEAT_SD_DEGREES = 1.5, 8.0


@dataclass(frozen=True, eq=False)
class Recording:
    """One file's worth of raw data."""

    samples: Array
    """(echo time, repeat, coil, sample, time), each sample at its own delay in the readout."""
    readout: Readout
    timings: tuple[Timing, ...]
    noise: Array
    """A noise scan, (coil, point)."""


def record_session(scanner: Scanner, noise_seed: int) -> dict[str, Recording]:
    """Return the raw scans under their sample sheet columns."""
    protocol, rng = scanner.protocol, np.random.default_rng(noise_seed)
    mixing = noise_level(protocol, scanner.subject) * _noise_mixing(protocol.coils, rng)
    recordings = {
        role: _record(scanner, scans, protocol.repeats if role == "mrsi" else 1, mixing, rng)
        for role, scans in plan_session(protocol, scanner.subject).items()
    }
    return {r: each if r == "fid" else _exported(each, protocol) for r, each in recordings.items()}


def _exported(recording: Recording, protocol: Protocol) -> Recording:
    """Return a recording with the scanner's k-space filter and interpolation."""
    samples, readout = recording.samples, recording.readout
    if protocol.filter_width:
        gains = window("hamming", readout.sampling, readout.grid.shape, protocol.filter_width)
        samples = samples * gains[:, None].astype(np.float32)
    if protocol.stored_matrix:
        readout = replace(readout, grid=readout.grid.resized(protocol.stored_matrix))
    return replace(recording, samples=samples, readout=readout)


def _record(
    scanner: Scanner,
    scans: Sequence[Acquisition],
    repeats: int,
    mixing: Array,
    rng: np.random.Generator,
) -> Recording:
    def noise(*shape: int) -> Array:
        return np.tensordot(repeats**0.5 * mixing, complex_noise(rng, (len(mixing), *shape)), 1)

    echoes = []
    for scan in scans:
        clean = scanner.delayed_samples(scan)
        jitters = _jitter(repeats, scan.timing, rng)
        echoes.append([clean * jitter + noise(*clean.shape[1:]) for jitter in jitters])
    timings = tuple(scan.timing for scan in scans)
    return Recording(np.array(echoes), scans[0].readout, timings, noise(_NOISE_SCAN_POINTS))


def _noise_mixing(coils: int, rng: np.random.Generator) -> Array:
    """Return a Cholesky factor: neighbouring loops share noise, and the mean power is 1."""
    steps = np.abs(np.subtract.outer(range(coils), range(coils)))
    gains = rng.uniform(0.75, 1.25, coils) * np.exp(2j * np.pi * rng.uniform(size=coils))
    covariance = 0.3 ** np.minimum(steps, coils - steps) * np.outer(gains, gains.conj())
    return np.linalg.cholesky(covariance / np.mean(np.abs(gains) ** 2)).astype(np.complex64)


def _jitter(repeats: int, timing: Timing, rng: np.random.Generator) -> Array:
    """Return each repeat's frequency and phase error about their mean, (repeat, time)."""
    errors = rng.standard_normal((2, repeats, 1))
    hz, degrees = errors - errors.mean(axis=1, keepdims=True)
    cycles = _REPEAT_SD_HZ * hz * timing.times + _REPEAT_SD_DEGREES * degrees / 360
    return np.exp(2j * np.pi * cycles).astype(np.complex64)
