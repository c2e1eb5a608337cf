"""Short stand-ins for the model FIDs that give the same spectra inside the fitted band."""

import numpy as np
import scipy.fft

from mrsiflow.data import Array, Timing

_MARGIN_PPM = 0.7
_TYPICAL_WIDTH_PPM = 0.045
_TAIL_RANK = 6


class Decimation:
    """FIDs (signal, echo, sample) that hold only the band and a margin, at the times `elapsed`.

    Broadening a cropped spectrum gets the far tails of its lines wrong. That error is smooth and
    depends only on the envelope's first value. So its few principal components ride along as extra
    samples at time zero, and `spectra` is right to about a thousandth of the tallest peak.
    """

    def __init__(self, fids: Array, band: Array, timing: Timing) -> None:
        duration = timing.points * timing.dwell
        wanted = len(band) + 2 * int(_MARGIN_PPM * timing.mhz * duration)
        self._count = count = min(scipy.fft.next_fast_len(wanted, real=True), timing.points)
        before = (count - len(band) + 1) // 2
        kept = (band[-1] - before + np.arange(count)) % timing.points
        self._band = slice(before + len(band) - 1, before - 1 if before else None, -1)
        short = scipy.fft.ifft(scipy.fft.fft(fids, norm="ortho")[..., kept])

        def broadened(signals: Array) -> Array:
            times = np.linspace(0, duration, signals.shape[-1], endpoint=False)
            return scipy.fft.fft(signals * np.exp(-np.pi * _TYPICAL_WIDTH_PPM * timing.mhz * times))

        exact = broadened(fids)[..., band] / np.sqrt(timing.points)
        tails = exact - broadened(short)[..., self._band]
        modes = np.linalg.svd(tails.reshape(-1, len(band)), full_matrices=False)[2][:_TAIL_RANK]
        self._modes = modes.astype(np.complex64)
        self.fids = np.concatenate([short, tails @ modes.conj().T], axis=-1, dtype=np.complex64)
        self.elapsed = np.pad(np.linspace(0, duration, count, endpoint=False), (0, len(modes)))

    def spectra(self, fids: Array, out: Array | None = None) -> Array:
        """Return the band (..., point) of `fids` that have been multiplied by smooth envelopes."""
        tails = fids[..., self._count :].reshape(len(fids), -1, len(self._modes)) @ self._modes
        band = scipy.fft.fft(fids[..., : self._count], overwrite_x=True)[..., self._band]
        return np.add(band, tails.reshape(band.shape), out=out)
