"""The spectrum that a set of parameters predicts, and its derivatives."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from mrsiflow.config.quantify import FitSettings
from mrsiflow.data import Array, Basis, Timing
from mrsiflow.errors import InputError
from mrsiflow.quantify.baseline import Baseline
from mrsiflow.quantify.lineshape import FIXED, LineShape
from mrsiflow.quantify.ratios import RatioPriors, student_precision
from mrsiflow.quantify.signals import CREATINE_CH2, collect_signals

_PIVOT_PPM = 2.6
_FIRST_ORDER_SPREAD = np.radians(5.0)
"""Per ppm."""
_FEWEST_POINTS = 32
_MARGIN_PPM = 0.7
"""How much of the signals is kept on each side of the band. With less, their tails fold back."""


class Model:
    """`exp(i slope ppm) FFT[sum over m of amplitude[m] signal[m] envelope[group of m]]`.

    A voxel's parameters are one real vector: the amplitudes, then the real parts of the complex
    coefficients, then their imaginary parts. The coefficients are the line shape's and the slope.
    """

    def __init__(self, bases: Sequence[Basis], settings: FitSettings) -> None:
        self.timing = timing = bases[0].timing
        self.band = _band(timing, *settings.band_ppm)
        self.ppm = timing.ppm[self.band]
        self.signals = collect_signals(bases, settings)
        self._fids, self._crop = _decimated(self.signals.fids, self.band, timing)
        elapsed = np.linspace(0, timing.points * timing.dwell, self._fids.shape[-1], False)
        times = np.array([basis.timing.times[0] + elapsed for basis in bases])
        self.shape = LineShape(bases, times, self.signals.groups)
        self._group_of = [self.shape.groups.index(group) for group in self.signals.groups]
        self.baseline = Baseline(timing, self.band, settings)
        self.ratios = RatioPriors(self.signals, settings.soft_priors)
        self.count = len(self.signals.names)
        """The number of amplitudes."""
        self.mean = self.pack(np.zeros(self.count), np.append(self.shape.mean, 0))
        spread = np.append(self.shape.spread, FIXED + 1j * _FIRST_ORDER_SPREAD)
        self.spread = self.pack(np.full(self.count, np.inf), spread)
        self.least = np.full(len(self.mean), -np.inf)
        self.least[: self.count] = np.where(self.signals.weights(CREATINE_CH2), -np.inf, 0)
        self.least[self.count :][: len(self.shape.least)] = self.shape.least
        self._from_pivot = (self.ppm - _PIVOT_PPM).astype(np.float32)

    @staticmethod
    def pack(amplitudes: Array, coefficients: Array) -> Array:
        """Return the parameters (..., parameter)."""
        return np.concatenate([amplitudes, coefficients.real, coefficients.imag], axis=-1)

    def unpack(self, parameters: Array) -> tuple[Array, Array]:
        """Return the amplitudes and the complex coefficients."""
        real, imaginary = np.split(parameters[..., self.count :], 2, axis=-1)
        return parameters[..., : self.count], real + 1j * imaginary

    def prior_precision(self, parameters: Array, least_level: Array) -> Array:
        """Return the precision (voxel, parameter, parameter) of the priors around `mean`."""
        count = self.count
        precision = np.zeros((*parameters.shape, parameters.shape[1]))
        np.einsum("vii->vi", precision)[:] = student_precision(parameters - self.mean, self.spread)
        precision[:, :count, :count] = self.ratios.precision(parameters[:, :count], least_level)
        return precision

    def spectra(self, fids: Array) -> Array:
        """Return the fitted band of measured FIDs (..., time)."""
        return scipy.fft.fft(fids, norm="ortho")[..., self.band]

    def first_order_phase(self, coefficients: Array) -> Array:
        """Return the factor (voxel, point)."""
        return np.exp(1j * coefficients[:, -1:].imag * self._from_pivot).astype(np.complex64)

    def columns(self, parameters: Array) -> Array:
        """Return derivatives (voxel, column, echo, point) by amplitudes, then by coefficients.

        The model is analytic in the coefficients, so one column serves both of their parts. The
        first coefficient's term is one, which makes its column the model itself. One more column
        is left unset, for the caller's residual.
        """
        amplitudes, coefficients = self.unpack(parameters)
        terms = self.shape.terms
        fids = self._shaped(coefficients, spare=len(terms))
        shares = self.shape.acts_on[:, self._group_of] * amplitudes[:, None].astype(np.float32)
        flat = fids.reshape(*fids.shape[:2], -1).view(np.float32)
        np.matmul(shares, flat[:, : self.count], out=flat[:, self.count :])
        fids[:, self.count :] *= terms
        columns = np.empty((len(fids), fids.shape[1] + 2, fids.shape[2], len(self.ppm)), fids.dtype)
        self._transform(fids, coefficients, out=columns[:, :-2])
        np.multiply(columns[:, self.count], self._from_pivot, out=columns[:, -2])
        return columns

    def parts(self, parameters: Array) -> Array:
        """Return the spectra (voxel, 2, echo, point) of the metabolites and of their background."""
        amplitudes, coefficients = self.unpack(parameters)
        kinds = np.stack([self.signals.is_metabolite, ~self.signals.is_metabolite])
        shares = (kinds * amplitudes[:, None]).astype(np.complex64)
        fids = shares[:, None] @ self._shaped(coefficients).swapaxes(1, 2)
        return self._transform(fids.swapaxes(1, 2), coefficients)

    def _shaped(self, coefficients: Array, spare: int = 0) -> Array:
        """Return each signal times its envelope (voxel, signal, echo, time), and `spare` rows."""
        envelopes = self.shape.envelopes(coefficients[:, :-1])
        fids = np.empty((len(envelopes), self.count + spare, *self._fids.shape[1:]), np.complex64)
        for index, group in enumerate(self._group_of):
            np.multiply(envelopes[:, group], self._fids[index], out=fids[:, index])
        return fids

    def _transform(self, fids: Array, coefficients: Array, out: Array | None = None) -> Array:
        spectra = scipy.fft.fft(fids, overwrite_x=True)[..., self._crop]
        return np.multiply(spectra, self.first_order_phase(coefficients)[:, None, None], out=out)


def _band(timing: Timing, low_ppm: float, high_ppm: float) -> Array:
    """Return the indices into `fft(fid)` that are fitted, by ascending chemical shift."""
    inside = np.flatnonzero(timing.band(low_ppm, high_ppm))
    if len(inside) < _FEWEST_POINTS:
        raise InputError(
            f"the spectra have {len(inside)} points in {low_ppm}-{high_ppm} ppm, too few to fit",
            "Check the dwell time and centre frequency in the header, and `fit.band_ppm`.",
        )
    return inside[np.argsort(timing.ppm[inside])]


def _decimated(fids: Array, band: Array, timing: Timing) -> tuple[Array, slice]:
    """Return shorter FIDs that hold only the band and a margin, and the band in their spectra."""
    margin = _MARGIN_PPM * timing.mhz * timing.points * timing.dwell
    count = min(scipy.fft.next_fast_len(len(band) + 2 * int(margin), real=True), timing.points)
    before = (count - len(band) + 1) // 2
    kept = (band[-1] - before + np.arange(count)) % timing.points
    spectra = scipy.fft.fft(fids, norm="ortho")[..., kept]
    descending = slice(before + len(band) - 1, before - 1 if before else None, -1)
    return scipy.fft.ifft(spectra), descending
