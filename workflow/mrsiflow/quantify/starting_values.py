"""Where a fit starts: an exhaustive search over shift, phase and linewidth."""

import itertools
from typing import NamedTuple

import numpy as np

from mrsiflow.data import Array
from mrsiflow.quantify.baseline import energy
from mrsiflow.quantify.model import Model
from mrsiflow.quantify.signals import MACROMOLECULES, Signals

_WIDTHS_PPM = np.array([0.035, 0.07, 0.12])
_SHIFT_STEP_PPM = 0.0125
_TURNS = np.exp(-2j * np.pi * np.arange(12) / 12).astype(np.complex64)
_BASELINES = np.array(list(itertools.product([1e4], [1e2], [1e1, 1e4, 1e7], [1e1, 1e3, 1e5, 1e7])))
"""Variances of the straight line, of the spline, of water and of lipid."""
_CAUTION = 0.01
"""The fit starts from lower variances: the search takes some metabolite signal for baseline."""
_USUAL = {"NAA": 10, "NAAG": 1.5, "Cr": 4, "PCr": 4, "GPC": 1.2, "PCh": 0.6, "Glu": 9, "Gln": 3}
_USUAL |= {"Ins": 6, "Asp": 2, "GABA": 1.3, "GSH": 1.5, "Tau": 1.3, "Cho": 0.1}
_USUAL |= dict.fromkeys(MACROMOLECULES, 2)
"""Rough concentrations in mM. Other signals start near zero."""


class Start(NamedTuple):
    """The best match of each voxel."""

    shift_hz: Array
    parameters: Array
    """For the spectrum once that shift is taken out."""
    variances: Array
    """The baseline's."""


class Search:
    """Matched filters for the main groups of metabolites, at each shift and width.

    The groups may have any non-negative size, so a tumour without NAA is found too. A filter for
    usual brain and a preference for small shifts decide where one lone peak fits several groups.
    Water and lipid count as coloured noise, at the likeliest of a few levels.
    """

    def __init__(self, model: Model, max_shift_ppm: float) -> None:
        self.model, timing, signals = model, model.timing, model.signals
        steps = round(max_shift_ppm / _SHIFT_STEP_PPM)
        shifts_ppm = _SHIFT_STEP_PPM * np.arange(-steps, steps + 1)
        self.shifts_hz, self.widths_hz = shifts_ppm * timing.mhz, _WIDTHS_PPM * timing.mhz
        self.preference = (1 - 0.15 * shifts_ppm**2 / (shifts_ppm**2 + 0.25**2)).astype(np.float32)
        self.mixtures = _mixtures(signals)
        broadening = np.maximum(self.widths_hz - model.shape.basis_width_hz, 0)
        rates = np.pi * (broadening[:, None] + 2j * self.shifts_hz)
        envelopes = np.exp(-rates[..., None] * timing.times).astype(np.complex64)
        fids = (self.mixtures * signals.is_metabolite).astype(np.float32) @ signals.fids[:, 0]
        templates = model.spectra(fids[:, None, None] * envelopes)
        self.whiten = model.baseline.whitener(_BASELINES[:, None])[:, 0]
        self.log_volumes = -2 * np.log(np.abs(np.einsum("bii->bi", self.whiten))).sum(axis=1)
        self.outside, self.inside = self._split(templates.reshape(-1, len(model.ppm)))
        energies = energy(self.outside) + energy(self.inside)
        self.norms = np.sqrt(energies + 1e-20).reshape(-1, *templates.shape[:3])

    def __call__(self, fids: Array) -> Start:
        """Return the best match of each FID (voxel, time)."""
        voxels = np.arange(len(fids))
        outside, inside = self._split(self.model.spectra(fids))
        energies = energy(outside) + energy(inside) + 1e-20
        level = np.argmin(outside.shape[1] * np.log(energies.T) + self.log_volumes, axis=1)
        products = outside @ self.outside.conj().T
        for index in np.unique(level):
            products[level == index] += inside[index, level == index] @ self.inside[index].conj().T
        norms = self.norms[level]
        matches = products.reshape(norms.shape) / norms
        sizes = np.maximum((matches[:, None] * _TURNS[:, None, None, None]).real, 0)
        scores = np.square(sizes).sum(axis=2) * self.preference
        best = scores.reshape(len(fids), -1).argmax(axis=1)
        turn, width, shift = np.unravel_index(best, scores.shape[1:])
        found = sizes[voxels, turn, :, width, shift]
        phase = np.angle((found * matches[voxels, :, width, shift]).sum(axis=1))
        factors, singlets = found / norms[voxels, :, width, shift], self.mixtures[1:]
        rest = self.mixtures[0] - singlets.sum(axis=0)
        amplitudes = factors[:, :1] * rest + factors[:, 1:] @ singlets
        coefficients = np.pad(
            self.model.shape.start(phase, self.widths_hz[width]), ((0, 0), (0, 1))
        )
        variances = _BASELINES[level] * _CAUTION
        return Start(self.shifts_hz[shift], self.model.pack(amplitudes, coefficients), variances)

    def _split(self, spectra: Array) -> tuple[Array, Array]:
        """Return the part that no baseline reaches, and the rest whitened for each level."""
        outside, inside = self.model.baseline.split(spectra)
        return outside, inside @ self.whiten.mT


def _mixtures(signals: Signals) -> Array:
    """Return the amplitudes (template, signal) of usual brain and of each singlet group."""
    usual = np.array([_USUAL.get(name, 0.01) for name in signals.names])
    singlets = [usual * signals.weights(g) for g in ("tNAA", "tCr", "tCho")]
    return np.array([usual, *singlets])
