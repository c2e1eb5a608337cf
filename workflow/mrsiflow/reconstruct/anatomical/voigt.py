"""The line shape and frequency that all molecules share."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from mrsiflow.data import Array, Basis, Timing
from mrsiflow.reconstruct.anatomical.calibration import METABOLITE_PPM

_SEARCH_PPM = 0.12  # Less than creatine's distance from choline, so neither passes for the other.


def polynomial_baseline(
    timing: Timing, band_ppm: tuple[float, float] = METABOLITE_PPM, degree: int = 6
) -> Array:
    """Return Legendre polynomials (point, degree) over a band: too stiff to follow a singlet."""
    position = np.interp(timing.ppm[timing.band(*band_ppm)], band_ppm, (-1, 1))
    return np.polynomial.legendre.legvander(position, degree)


@dataclass(frozen=True)
class LineShape:
    """`exp(-decay_rate t - gaussian_rate t^2 - 2j pi shift_hz t)`: the rates are 1/Ta and 1/Tb."""

    shift_hz: float
    decay_rate: float
    gaussian_rate: float

    def at(self, times: Array) -> Array:
        """Return the envelope at `times`."""
        rate = self.decay_rate + 2j * np.pi * self.shift_hz
        return np.exp(-(rate + self.gaussian_rate * times) * times)

    @classmethod
    def fitted(cls, fid: Array, basis: Basis) -> "LineShape":
        """Return the shape with which `basis` and a polynomial baseline best describe `fid`."""
        timing = basis.timing
        band = timing.band(*METABOLITE_PPM)
        spectrum = np.fft.fft(fid)[band]
        baseline = polynomial_baseline(timing)

        def misfit(values: Array) -> Array:
            lines = np.fft.fft(basis.fids * cls(*values).at(timing.times))[:, band]
            # Amounts and phase are linear, so they are projected out.
            design = np.hstack([lines.T, baseline])
            return (spectrum - design @ np.linalg.lstsq(design, spectrum, 1e-6)[0]).view(float)

        shifts = np.linspace(-_SEARCH_PPM, _SEARCH_PPM, 25) * timing.mhz
        starts = [np.array([shift, 0.1 * timing.mhz, 10.0]) for shift in shifts]
        start = min(starts, key=lambda values: float(np.linalg.norm(misfit(values))))
        lowest = (-np.inf, -np.pi * basis.linewidth_hz, 0)
        found = least_squares(
            misfit, start, bounds=(lowest, np.inf), x_scale=(1, 5, 100), ftol=1e-5
        )
        return cls(*map(float, found.x))
