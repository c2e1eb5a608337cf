"""The spectrum that a set of parameters predicts, and its derivatives."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from mrsiflow.config.quantify import FitSettings
from mrsiflow.data import Array, Basis
from mrsiflow.errors import InputError
from mrsiflow.quantify.baseline import Baseline
from mrsiflow.quantify.lineshape import FIXED, LineShape
from mrsiflow.quantify.ratios import RatioPriors
from mrsiflow.quantify.signals import CREATINE_CH2, GROUPS, collect_signals

_PIVOT_PPM = 2.6
_FIRST_ORDER_SPREAD = np.radians(5.0)
"""Per ppm."""
_FEWEST_POINTS = 32


class Model:
    """`exp(i slope ppm) FFT[sum over m of amplitude[m] signal[m] envelope[group of m]]`.

    A voxel's parameters are one real vector: the amplitudes, then the real parts of the complex
    coefficients, then their imaginary parts. The coefficients are the line shape's and the slope.
    """

    def __init__(self, bases: Sequence[Basis], settings: FitSettings) -> None:
        self.timing = timing = bases[0].timing
        inside = np.flatnonzero(timing.band(*settings.band_ppm))
        if len(inside) < _FEWEST_POINTS:
            raise InputError(
                "the spectra have {} points between {} and {} ppm, too few to fit".format(
                    len(inside), *settings.band_ppm
                ),
                "Check the dwell time and centre frequency in the header, and `fit.band_ppm`.",
            )
        self.band = inside[np.argsort(timing.ppm[inside])]
        self.ppm = timing.ppm[self.band]
        self.signals = collect_signals(bases, settings)
        self.shape = LineShape([basis.timing for basis in bases], bases[0].linewidth_hz)
        self.baseline = Baseline(timing, self.band, settings.knot_spacing_ppm)
        self.ratios = RatioPriors(self.signals, settings.soft_priors)
        self.count = len(self.signals.names)
        """The number of amplitudes."""
        self.mean = self.pack(np.zeros(self.count), np.append(self.shape.mean, 0))
        spread = np.append(self.shape.spread, FIXED + 1j * _FIRST_ORDER_SPREAD)
        self.precision = self.pack(np.full(self.count, np.inf), spread) ** -2
        self.least = np.full(len(self.mean), -np.inf)
        self.least[: self.count] = np.where(self.signals.weights(CREATINE_CH2), -np.inf, 0)
        self.least[self.count :][: len(self.shape.least)] = self.shape.least
        self._groups = self.signals.groups
        self._members = (np.arange(len(GROUPS))[:, None] == self._groups).astype(np.float32)
        self._from_pivot = (self.ppm - _PIVOT_PPM).astype(np.float32)

    @staticmethod
    def pack(amplitudes: Array, coefficients: Array) -> Array:
        """Return the parameters (..., parameter)."""
        return np.concatenate([amplitudes, coefficients.real, coefficients.imag], axis=-1)

    def unpack(self, parameters: Array) -> tuple[Array, Array]:
        """Return the amplitudes and the complex coefficients."""
        real, imaginary = np.split(parameters[..., self.count :], 2, axis=-1)
        return parameters[..., : self.count], real + 1j * imaginary

    def spectra(self, fids: Array) -> Array:
        """Return the fitted band of FIDs (..., time), which are overwritten."""
        return scipy.fft.fft(fids, norm="ortho", overwrite_x=True).take(self.band, axis=-1)

    def first_order_phase(self, coefficients: Array) -> Array:
        """Return the factor (voxel, point)."""
        return np.exp(1j * coefficients[:, -1:].imag * self._from_pivot).astype(np.complex64)

    def columns(self, parameters: Array) -> Array:
        """Return derivatives (voxel, column, echo, point) by amplitudes, then by coefficients.

        The model is analytic in the coefficients, so one column serves both of their parts. The
        first coefficient's term is one, which makes its column the model itself.
        """
        amplitudes, coefficients = self.unpack(parameters)
        envelopes = self.shape.envelopes(coefficients[:, :-1])
        voxels, terms = len(parameters), self.shape.terms
        fids = np.empty((voxels, self.count + len(terms), *terms.shape[1:]), np.complex64)
        for index, (fid, group) in enumerate(zip(self.signals.fids, self._groups, strict=True)):
            np.multiply(envelopes[:, group], fid, out=fids[:, index])
        shares = (self.shape.acts_on @ self._members * amplitudes[:, None]).astype(np.float32)
        flat = fids.reshape(*fids.shape[:2], -1).view(np.float32)
        np.matmul(shares, flat[:, : self.count], out=flat[:, self.count :])
        fids[:, self.count :] *= terms
        spectra = self.spectra(fids)
        spectra *= self.first_order_phase(coefficients)[:, None, None]
        slope = spectra[:, self.count, None] * self._from_pivot
        return np.concatenate([spectra, slope], axis=1)
