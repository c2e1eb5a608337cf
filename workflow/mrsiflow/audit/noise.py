"""The real scatter of maps, from their response to added noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mrsiflow.data import Array, Scan
from mrsiflow.operators.encoding import Encoding


class NoiseSource:
    """Draws noise like a scan's own.

    One `noise_sd` will not do: scanners filter k-space, and their intensity correction, like
    parallel imaging, makes the noise of a combined image vary from place to place.
    """

    def __init__(self, scan: Scan) -> None:
        self._shape, tail = scan.samples.shape, scan.samples[..., scan.timing.points // 2 :]
        self._levels = np.mean([_levels(coil) for coil in tail], axis=0)
        self._encoding, self._profile = None, np.ones(1)
        if scan.coils == 1 and scan.sampling.is_cartesian and self._levels.any():
            self._encoding = Encoding(scan.sampling, scan.grid.shape)
            self._profile = _levels(self._encoding.adjoint(tail / self._levels.max()))

    def __call__(self, rng: np.random.Generator) -> Array:
        """Return complex noise (coil, sample, time)."""
        noise = rng.standard_normal((*self._shape, 2), np.float32).view(np.complex64)[..., 0]
        if self._encoding:
            noise = self._encoding.forward(self._profile[..., None] * self._encoding.adjoint(noise))
        return noise * (self._levels / noise.std())[:, None]


def _levels(tails: Array) -> Array:
    """Return the root mean square noise in the ends of FIDs (..., time).

    What signal is left there is a few narrow lines, which the median of the spectrum ignores.
    """
    taper = np.hanning(tails.shape[-1] + 2)[1:-1].astype(np.float32)
    medians = np.median(np.abs(np.fft.fft(tails * taper)), axis=-1)
    return medians / np.float32(np.sqrt(np.log(2) * np.sum(taper**2)))


def stacked(repeats: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    """Return each metabolite's errors (x, y, z, repeat)."""
    return {name: np.stack([maps[name] for maps in repeats], axis=-1) for name in repeats[0]}


def crlb_ratio(errors: Array, deviations: Array) -> float:
    """Return the root mean square of `errors` (voxel, repeat) in units of the CRLB (voxel,)."""
    ratios = errors / np.where(deviations > 0, deviations, np.nan)[:, None]
    ratios = ratios[np.isfinite(ratios)]
    return float(np.sqrt(np.mean(ratios**2))) if ratios.size else np.nan


@dataclass(frozen=True)
class Ratio:
    """The ratio of two root mean squares."""

    value: float
    relative_error: float

    @classmethod
    def of(cls, upper: Array, lower: Array) -> "Ratio":
        """Compare errors (voxel, repeat) that the same noise caused in two maps.

        Neighbours are correlated, so the error comes from quarters of the voxels in each repeat.
        """
        known = np.isfinite(upper + lower)
        squares = np.where(known, np.stack([upper, lower]), 0) ** 2
        sums = np.hstack([part.sum(axis=1) for part in np.array_split(squares, 4, axis=1)])
        totals = sums.sum(axis=1)
        if not totals.all():
            return cls(np.nan, np.nan)
        spread = np.std(sums[0] / totals[0] - sums[1] / totals[1], ddof=1)
        return cls(float(np.sqrt(totals[0] / totals[1])), spread * np.sqrt(sums.shape[1]) / 2)
