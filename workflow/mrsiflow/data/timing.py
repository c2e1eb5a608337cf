"""When samples were taken, and which frequency is which chemical shift."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mrsiflow.data.grid import Array

WATER_PPM = 4.65


@dataclass(frozen=True)
class Timing:
    """The time axis of a FID and the sequence behind it. Times are in seconds; None is unknown.

    The sign is that of NIfTI-MRS on disk: `ppm = centre_ppm - hz / mhz`, and a field offset of
    +f Hz multiplies the FID by `exp(-2j pi f t)`.
    """

    points: int
    dwell: float
    mhz: float
    centre_ppm: float = WATER_PPM
    start: float = 0.0
    """Time of the first sample after the echo time."""
    sequence: str | None = None
    """`fid`, `se`, `press`, `steam` or `slaser`."""
    echo_time: float | None = None
    """For the `fid` sequence, the delay between excitation and acquisition."""
    repetition_time: float | None = None
    mixing_time: float | None = None
    flip_angle: float | None = None
    """Excitation flip angle in degrees."""
    manufacturer: str | None = None
    """The scanner's maker, as the header spells it. It decides which pulses are simulated."""

    @property
    def times(self) -> Array:
        """Each sample's time since all spins were last in phase, (points,)."""
        delay = (self.echo_time or 0.0) if self.sequence == "fid" else 0.0
        return delay + self.start + self.dwell * np.arange(self.points)

    @property
    def bandwidth(self) -> float:
        """Spectral width in Hz."""
        return 1 / self.dwell

    @property
    def frequencies(self) -> Array:
        """Frequency in Hz of each point of `fft(fid)`, unshifted."""
        return np.fft.fftfreq(self.points, self.dwell)

    @property
    def ppm(self) -> Array:
        """Chemical shift of each point of `fft(fid)`, unshifted."""
        return self.centre_ppm - self.frequencies / self.mhz

    def to_hz(self, ppm: ArrayLike) -> Array:
        """Return the frequency at which a chemical shift appears."""
        return (self.centre_ppm - np.asarray(ppm)) * self.mhz

    def band(self, low_ppm: float, high_ppm: float) -> Array:
        """Return which points of `fft(fid)` lie between two chemical shifts."""
        ppm = self.ppm
        return (ppm >= low_ppm) & (ppm <= high_ppm)
