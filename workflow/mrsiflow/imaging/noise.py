"""Random noise, white or like a scan's own."""

import numpy as np

from mrsiflow.data import Array, Scan, Shape
from mrsiflow.operators.encoding import Encoding


def complex_noise(rng: np.random.Generator, shape: Shape) -> Array:
    """Return single-precision white noise of unit mean square."""
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


class NoiseSource:
    """Draws noise like a scan's own.

    One `noise_sd` will not do: a scanner's intensity correction, like parallel imaging, makes the
    noise of a combined image vary from place to place.
    """

    def __init__(self, scan: Scan) -> None:
        self._shape, tail = scan.samples.shape, scan.samples[..., scan.timing.points // 2 :]
        averages = scan.sampling.averages
        roots = np.ones(len(scan.sampling)) if averages is None else np.sqrt(averages)
        # Near the centre of k-space, signal outlasts the FID and would pass for noise.
        level = np.median([_levels(coil) * roots for coil in tail])
        self._levels = (level / roots).astype(np.float32)
        self._encoding, self._profile = None, np.ones(1)
        if scan.coils == 1 and scan.sampling.is_cartesian and self._levels.any():
            self._encoding = Encoding(scan.sampling, scan.grid.shape)
            self._profile = _levels(self._encoding.adjoint(tail / self._levels.max()))

    def __call__(self, rng: np.random.Generator) -> Array:
        """Return complex noise (coil, sample, time)."""
        noise = complex_noise(rng, self._shape)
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
