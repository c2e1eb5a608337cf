"""How the scanner and the tissue distort the model signals.

Each group of signals is multiplied by `exp(sum over k of c[k] term[k](echo, t))`. A complex
coefficient holds two parameters: for the term `t`, a Lorentzian width and twice a shift.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from mrsiflow.data import Array, Basis
from mrsiflow.quantify.signals import GROUPS

PHASE, _GAUSS = 0, 2
"""Indices of terms."""
FIXED = 1e-4
"""The spread of a part of a coefficient that is no parameter."""

_GAUSS_RATE = np.pi**2 / (4 * np.log(2))
_NATURAL_WIDTH_HZ = 3.0
# When the departures from a Voigt line set in (seconds times MHz), and their spread.
_DEPARTURES = ((6.0, 0.1), (12.0, 0.2), (24.0, 0.4))


class _Own(NamedTuple):
    """How a group differs from the rest: width in Hz, shift in ppm, 1 / T2 per second."""

    width_sd: float = 0.25
    shift_sd: float = 0.004
    rate: float = 0.0
    rate_sd: float = 1.0


_OWN = dict.fromkeys(GROUPS, _Own()) | {
    "macromolecules": _Own(4.0, 0.025, 25.0, 10.0),
    "lipids": _Own(4.0, 0.02, 10.0, 8.0),
}


class _Term(NamedTuple):
    values: Array
    spread: complex
    """Prior standard deviations of the coefficient's real and imaginary part."""
    mean: float = 0.0
    group: str | None = None
    least: float = -np.inf


class LineShape:
    """The terms (term, echo, time), the groups they act on, and their priors."""

    def __init__(self, bases: Sequence[Basis], times: Array, groups: Sequence[str]) -> None:
        self.groups = [group for group in GROUPS if group in groups]
        self.mhz, self.basis_width_hz = bases[0].timing.mhz, bases[0].linewidth_hz
        terms = self._shared(times) + self._of_groups(times) + _of_echoes(bases)
        terms = [term for term in terms if term.group in (None, *groups)]
        self.terms = np.array([np.broadcast_to(t.values, times.shape) for t in terms], np.float32)
        self.acts_on = np.array([[t.group in (None, g) for g in self.groups] for t in terms])
        self.mean = np.array([term.mean for term in terms], complex)
        self.spread = np.array([term.spread for term in terms])
        self.least = np.array([term.least for term in terms])

    def start(self, phase: Array, fwhm_hz: Array) -> Array:
        """Return the coefficients (voxel, term) of a Voigt line of about this width."""
        coefficients = np.tile(self.mean, (len(phase), 1))
        coefficients[:, PHASE] = 1j * phase
        coefficients[:, _GAUSS] = fwhm_hz * np.maximum(fwhm_hz - _NATURAL_WIDTH_HZ, 0)
        return coefficients

    def envelopes(self, coefficients: Array) -> Array:
        """Return each group's factor (voxel, group, echo, time)."""
        weights = coefficients[:, None, :] * self.acts_on.T
        flat = _exponential(weights, self.terms.reshape(len(self.terms), -1))
        return flat.reshape(*flat.shape[:2], *self.terms.shape[1:])

    def measure(self, coefficients: Array) -> tuple[Array, Array]:
        """Return the full width at half maximum and the field offset of a singlet, in Hz."""
        count, span_hz = 512, 0.8 * self.mhz
        times = np.arange(count) / span_hz
        terms = np.array([term.values for term in self._shared(times)], np.float32)
        fid = _exponential(coefficients[:, None, 1 : len(terms)], terms[1:])[:, 0]
        fid *= np.exp(-np.pi * self.basis_width_hz * times)
        fid[:, 0] /= 2
        line = scipy.fft.fft(fid).real
        excess = line / line.max(axis=1, keepdims=True) - 0.5
        # The share of each step between two points that lies above half height.
        following = np.roll(excess, -1, axis=1)
        above = np.maximum(excess, 0) + np.maximum(following, 0)
        width = (above / (np.abs(excess) + np.abs(following) + 1e-12)).sum(axis=1)
        centre = np.maximum(excess, 0) @ np.fft.fftfreq(count) / np.maximum(excess, 0).sum(axis=1)
        return width * span_hz / count, -centre * span_hz

    def _shared(self, times: Array) -> list[_Term]:
        """Phase; Lorentzian width and shift; squared Gaussian width; smooth departures."""
        own, mhz = self.basis_width_hz, self.mhz
        return [
            _Term(np.ones_like(times), FIXED + 100j),
            _Term(-np.pi * times, (0.025 + 0.1j) * mhz, _NATURAL_WIDTH_HZ - own, least=-own),
            _Term(-_GAUSS_RATE * times**2, (0.1 * mhz) ** 2 + FIXED * 1j, least=0.0),
            *(
                _Term(1 - np.exp(-(np.abs(times * mhz / onset) ** 3)), spread * (1 + 1j))
                for onset, spread in _DEPARTURES
            ),
        ]

    def _of_groups(self, times: Array) -> list[_Term]:
        # T2 shortens with the field, and so molecules differ more in width.
        growth, mhz = np.sqrt(self.mhz / 125), self.mhz
        return [
            _Term(-np.pi * times, own.width_sd * growth + 2j * own.shift_sd * mhz, group=group)
            for group, own in _OWN.items()
        ]


def _of_echoes(bases: Sequence[Basis]) -> list[_Term]:
    """T2 decay since the first echo, shared and by group, and a phase for each later echo."""
    if len(bases) == 1:
        return []
    echo_times = np.array([[basis.timing.echo_time] for basis in bases])
    elapsed = echo_times - echo_times[0]
    return [
        _Term(-elapsed, 3 + FIXED * 1j, 5.0),
        *(_Term(-elapsed, own.rate_sd + FIXED * 1j, own.rate, g) for g, own in _OWN.items()),
        *(_Term(echo[:, None], FIXED + 1j) for echo in np.eye(len(bases))[1:]),
    ]


def _exponential(weights: Array, terms: Array) -> Array:
    """Return `exp(weights @ terms)`. NumPy vectorises only the real functions."""
    size = np.exp(np.clip(weights.real.astype(np.float32) @ terms, -18, 8))
    angle = weights.imag.astype(np.float32) @ terms
    result = np.empty(size.shape, np.complex64)
    np.multiply(size, np.cos(angle), out=result.real)
    np.multiply(size, np.sin(angle), out=result.imag)
    return result
