"""Variable-density spirals that a gradient system can play within one spectral dwell time."""

import numpy as np

from mrsiflow.data import Array

# The limits of Bhave, Eslami and Jacob, "Sparse spectral deconvolution algorithm for
# non-Cartesian MR spectroscopic imaging".
MAX_GRADIENT = 22.4e-3
MAX_SLEW_RATE = 80.0
HZ_PER_TESLA = 42.577e6

_CENTRAL_PITCH = 0.6  # In Nyquist steps: the centre, which has the signal, is oversampled.
_STEPS = 2000  # Of the design along the radius: far finer than the samples.
# Keeps the interpolated samples, not only the design's own steps, within the limits.
_MARGIN = 0.98
_MAX_SPEED = _MARGIN * HZ_PER_TESLA * MAX_GRADIENT
_MAX_ACCELERATION = _MARGIN * HZ_PER_TESLA * MAX_SLEW_RATE


def design_spiral(
    matrix: int, field_of_view_mm: float, dwell: float, rim_pitch: float = 1.0
) -> tuple[Array, float]:
    """Return kx + i ky (shot, sample) in cycles per field of view, and the seconds per sample.

    Neighbouring arms are 0.6 Nyquist steps apart at the centre and `rim_pitch` at the rim. There
    are as few shots as leave time to fly back to the centre within `dwell`.
    """
    metres = field_of_view_mm / 1000
    radius = matrix / 2 * np.linspace(0, 1, _STEPS)
    growth = (rim_pitch - _CENTRAL_PITCH) / radius[-1]
    turns = np.log1p(growth * radius / _CENTRAL_PITCH) / growth
    for shots in range(max(matrix // 8, 1), 4 * matrix):
        arm = radius * np.exp(2j * np.pi * turns / shots)
        times, speed = _fastest_traversal(arm / metres)
        if times[-1] + flyback_time(radius[-1] / metres, speed) <= dwell:
            break
    else:
        raise ValueError(f"no spiral of matrix {matrix} fits in {1000 * dwell:g} ms")
    # At top speed, samples are at most one Nyquist step apart.
    sampled = np.linspace(0, times[-1], int(times[-1] * speed * metres) + 2)
    rotations = np.exp(2j * np.pi * np.arange(shots) / shots)
    return np.outer(rotations, np.interp(sampled, times, arm)), float(sampled[1])


def flyback_time(radius: float, speed: float) -> float:
    """Return the seconds it takes to stop at the rim (1/m, 1/m/s) and go straight to the centre."""
    stop = speed / _MAX_ACCELERATION
    distance = np.hypot(radius, speed * stop / 2) + speed * stop / 4
    peak = min(np.sqrt(distance * _MAX_ACCELERATION), _MAX_SPEED)
    return float(stop + distance / peak + peak / _MAX_ACCELERATION)


def _fastest_traversal(path: Array) -> tuple[Array, float]:
    """Return when each point of a path (1/m) is reached from rest, and the final speed."""
    steps = np.diff(path)
    lengths = np.abs(steps)
    bends = np.abs(np.angle(steps[1:] / steps[:-1])) / lengths[1:]
    speeds = [0.0]
    for length, bend in zip(lengths.tolist(), [*bends.tolist(), bends[-1]], strict=True):
        # What turning leaves of the slew rate goes into gaining speed.
        spare = max(_MAX_ACCELERATION**2 - (bend * speeds[-1] ** 2) ** 2, 0) ** 0.5
        speeds.append(min((speeds[-1] ** 2 + 2 * spare * length) ** 0.5, _MAX_SPEED))
    durations = 2 * lengths / np.add(speeds[1:], speeds[:-1])
    return np.concatenate([[0], np.cumsum(durations)]), speeds[-1]
