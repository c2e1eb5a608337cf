"""The spectrum that a set of parameters predicts, and its derivatives."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from mrsiflow.config.quantify import FitSettings
from mrsiflow.data import Array, Basis, Timing
from mrsiflow.errors import InputError
from mrsiflow.quantify.baseline import Baseline
from mrsiflow.quantify.decimation import Decimation
from mrsiflow.quantify.lineshape import FIXED, LineShape
from mrsiflow.quantify.signals import collect_signals
from mrsiflow.quantify.soft_priors import RatioPriors, student_prior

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
        self.band = _band(timing, *settings.band_ppm)
        self.ppm = timing.ppm[self.band]
        self.signals = collect_signals(bases, settings)
        self._short = Decimation(self.signals.fids, self.band, timing)
        times = np.array([basis.timing.times[0] + self._short.elapsed for basis in bases])
        self.shape = LineShape(bases, times, self.signals.groups)
        self._group_of = [self.shape.groups.index(group) for group in self.signals.groups]
        self.baseline = Baseline(timing, self.band, settings)
        self.ratios = RatioPriors(self.signals, settings.soft_priors)
        self.count = len(self.signals.names)
        """The number of amplitudes."""
        self._mean = self.pack(np.zeros(self.count), np.append(self.shape.mean, 0))
        spread = np.append(self.shape.spread, FIXED + 1j * _FIRST_ORDER_SPREAD)
        self._spread = self.pack(np.full(self.count, np.inf), spread)
        self.least = np.full(len(self._mean), -np.inf)
        # The built-in background may go negative: at a bound it would soak up only positive noise.
        self.least[: self.count][np.isin(self.signals.names, self.signals.reported)] = 0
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

    def prior(
        self, parameters: Array, information: Array, exact: bool = False
    ) -> tuple[Array, Array]:
        """Return the gradient (voxel, parameter) and the Hessian of minus the log prior.

        The data's Fisher `information` sets the least level that ratios are taken to.
        """
        count = self.count
        gradient, curvature = student_prior(parameters - self._mean, self._spread, exact)
        hessian = curvature[:, None] * np.eye(parameters.shape[1])
        detectable = 3 / np.sqrt(np.einsum("vii->vi", information)[:, :count].mean(axis=1))
        of_ratios = self.ratios.derivatives(parameters[:, :count], detectable, exact)
        gradient[:, :count], hessian[:, :count, :count] = of_ratios
        return gradient, hessian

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
        fids = np.empty((len(envelopes), self.count + spare, *envelopes.shape[2:]), np.complex64)
        for index, group in enumerate(self._group_of):
            np.multiply(envelopes[:, group], self._short.fids[index], out=fids[:, index])
        return fids

    def _transform(self, fids: Array, coefficients: Array, out: Array | None = None) -> Array:
        spectra = self._short.spectra(fids)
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
