"""Where a fit starts: an exhaustive search over shift, phase and linewidth."""

from typing import NamedTuple

import numpy as np

from mrsiflow.data import Array, Timing
from mrsiflow.quantify.signals import GROUPS, MACROMOLECULES, Signals

_WIDTHS_PPM = np.array([0.035, 0.07, 0.12])
_SHIFT_STEP_PPM = 0.0125
_PHASES = np.linspace(0, 2 * np.pi, 16, endpoint=False)
_USUAL = {"NAA": 10, "NAAG": 1.5, "Cr": 4, "PCr": 4, "GPC": 1.2, "PCh": 0.6, "Glu": 9, "Gln": 3}
_USUAL |= {"Ins": 6, "Asp": 2, "GABA": 1.3, "GSH": 1.5, "Tau": 1.3, "Cho": 0.1}
_USUAL |= dict.fromkeys(MACROMOLECULES, 2)
"""Rough concentrations in mM. Other signals start near zero."""
_BROAD_PPM = 0.25
"""Features wider than this are left out of the comparison."""


class Start(NamedTuple):
    """The best match of each voxel."""

    shift_hz: Array
    phase: Array
    fwhm_hz: Array
    amplitudes: Array
    """(voxel, signal)."""


class Search:
    """Matched filters for the main groups of metabolites, at each shift and width.

    The groups may have any non-negative size, so a tumour without NAA is found too. A filter for
    usual brain and a preference for small shifts decide where one lone peak fits several groups.
    """

    def __init__(
        self, signals: Signals, timing: Timing, basis_width_hz: float, max_shift_ppm: float
    ) -> None:
        steps = int(max_shift_ppm / _SHIFT_STEP_PPM + 0.5)
        shifts_ppm = _SHIFT_STEP_PPM * np.arange(-steps, steps + 1)
        self.shifts_hz, self.widths_hz = shifts_ppm * timing.mhz, _WIDTHS_PPM * timing.mhz
        self.preference = 1 - 0.15 * (shifts_ppm / 0.25) ** 2 / (1 + (shifts_ppm / 0.25) ** 2)
        times = timing.times
        widths = self.widths_hz[:, None, None]
        decay = np.exp(-np.pi * np.maximum(widths - basis_width_hz, 0) * np.abs(times))
        narrow = 1 - np.exp(-((np.pi * _BROAD_PPM * timing.mhz * (times - times[0]) / 2) ** 2))
        window = np.clip(np.minimum(timing.ppm - 1.6, 4.1 - timing.ppm) / 0.2, 0, 1)
        self.mixtures = _mixtures(signals)
        expected = self.mixtures * signals.is_metabolite @ signals.fids[:, 0] * decay * narrow
        templates = np.fft.ifft(np.fft.fft(expected) * window)
        templates /= np.linalg.norm(templates, axis=-1, keepdims=True) + 1e-30
        self.responses = np.vecdot(templates, expected).real + 1e-30
        offsets = np.exp(-2j * np.pi * np.outer(self.shifts_hz, times))
        filters = (templates * narrow)[:, :, None] * offsets
        self.shape = filters.shape[:3]
        self.filters = filters.reshape(-1, len(times)).conj().T.astype(np.complex64)

    def __call__(self, fids: Array) -> Start:
        """Return the best match of each FID (voxel, time)."""
        matches = (fids @ self.filters).reshape(len(fids), *self.shape)
        turns = np.exp(-1j * _PHASES).astype(np.complex64)
        sizes = np.maximum((matches[:, None] * turns[:, None, None, None]).real, 0)
        scores = (sizes**2).sum(axis=3) * self.preference
        best = scores.reshape(len(fids), -1).argmax(axis=1)
        phase, width, shift = np.unravel_index(best, scores.shape[1:])
        voxels = np.arange(len(fids))
        found = sizes[voxels, phase, width, :, shift]
        angle = np.angle((found * matches[voxels, width, :, shift]).sum(axis=1))
        levels = found / self.responses[width]
        singlets = self.mixtures[1:]
        amplitudes = levels[:, :1] * (self.mixtures[0] - singlets.sum(0)) + levels[:, 1:] @ singlets
        return Start(self.shifts_hz[shift], angle, self.widths_hz[width], amplitudes)


def _mixtures(signals: Signals) -> Array:
    """Return the amplitudes (template, signal) of usual brain and of each singlet group."""
    usual = np.array([_USUAL.get(name, 0.01) for name in signals.names])
    singlets = [usual * (signals.groups == GROUPS.index(g)) for g in ("tNAA", "tCr", "tCho")]
    return np.array([usual, *singlets])
