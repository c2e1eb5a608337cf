"""What the whole brain's signal tells about each scan: its strength, line shape and frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from mrsiflow.config.quantify import FitSettings, Relaxation
from mrsiflow.data import Array, Basis, Timing
from mrsiflow.errors import InputError
from mrsiflow.quantify.relaxation import attenuation
from mrsiflow.quantify.signals import MACROMOLECULES, collect_signals, gaussian_lines, group_of
from mrsiflow.reconstruct.anatomical.voigt import LineShape, polynomial_baseline
from mrsiflow.reconstruct.subspace.data_term import Term

_BAND_PPM = (0.6, 4.1)  # Includes the macromolecules and lipid, and stops short of water.
_BASELINE_DEGREE = 5  # Too stiff to take the macromolecules' peaks.
# Keeps a signal that lies mostly outside the band from growing without bound.
_DAMPING = 0.02
_MACROMOLECULE_WIDTH_PPM = 0.055
_SINGLETS = ("tNAA", "tCr", "tCho")
_LIPID_LINES = [(1.29, 2.0, 0.14), (0.9, 0.35, 0.14), (2.1, 0.35, 0.25)]  # ppm, protons, width.
_METABOLITE = Relaxation(t1_ms=1300, t2_ms=200)  # Typical of 3 T; only ratios of them are used.
_BACKGROUND = {
    "macromolecules": Relaxation(t1_ms=300, t2_ms=35),
    "lipids": Relaxation(t1_ms=370, t2_ms=70),
}


@dataclass(frozen=True, eq=False)
class Average:
    """The molecules as the scans show them on average."""

    names: tuple[str, ...]
    fids: tuple[Array, ...]
    """For each scan (molecule, time), with its line shape and its strength next to the first's."""
    timings: tuple[Timing, ...]
    amounts: Array
    """(tissue, molecule), on the first scan's scale."""
    gains: Array
    """Each scan's complex strength next to the first's magnitude, (scan,)."""
    shifts_hz: Array
    """Each scan's offset from the field map, (scan,)."""


def measure_average(terms: Sequence[Term], bases: Sequence[Basis], tissues: Array) -> Average:
    """Fit the mean signals of `tissues` (voxel, tissue) in all scans.

    The singlets' ratios between the scans are the steady-state and T2 factors. They are measured,
    so neither flip angles nor relaxation times need to be known.
    """
    names, molecules = _molecules(bases)
    groups, timings = np.array([group_of(name) for name in names]), tuple(b.timing for b in bases)
    shares = tissues.sum(axis=0) / tissues.sum()
    noise_sd = terms[0].model.scan.noise_sd
    scans = [
        _Fitted.of(term, basis, fids, term.tissue_fids(tissues), shares)
        for term, basis, fids in zip(terms, bases, molecules, strict=True)
    ]
    singlets = np.array([_singlets(s.design, shares @ s.spectra, s.norms, groups) for s in scans])
    gains, factors = _strengths(singlets, groups, timings)
    designs, spectra, fids = [], [], []
    for term, scan, gain, factor in zip(terms, scans, gains, factors[..., None], strict=True):
        weight = noise_sd / term.model.scan.noise_sd
        designs.append(weight * factor * scan.design)
        spectra.append(weight * np.exp(-1j * np.angle(gain)) * scan.spectra)
        fids.append(factor * scan.fids)
    amounts = _amounts(np.hstack(designs), np.hstack(spectra), scans[0].norms)
    return Average(
        names, tuple(fids), timings, amounts, gains, np.array([s.shift_hz for s in scans])
    )


class _Fitted(NamedTuple):
    """One scan's mean `spectra` (tissue, point), and the molecules with its line shape."""

    spectra: Array
    design: Array
    """(molecule, point), comparable with `spectra`."""
    fids: Array
    """(molecule, time), without the shift."""
    norms: Array
    shift_hz: float

    @classmethod
    def of(cls, term: Term, basis: Basis, fids: Array, means: Array, shares: Array) -> "_Fitted":
        overall, times = shares @ means, basis.timing.times
        if not overall.any():
            raise InputError("a scan has no signal in the brain", "Check it and its anatomy.")
        shape = LineShape.fitted(overall / np.linalg.norm(overall), basis)
        centred = fids * replace(shape, shift_hz=0.0).at(times)
        spectra, design = (_spectra(part, term) for part in (means, fids * shape.at(times)))
        return cls(spectra, design, centred, np.linalg.norm(centred, axis=1), shape.shift_hz)


def _molecules(bases: Sequence[Basis]) -> tuple[tuple[str, ...], list[Array]]:
    """Return what the fitter looks for and lipid, with their FIDs (molecule, time) in each scan."""
    found = []
    for basis in bases:
        signals = collect_signals([basis], FitSettings())
        fids = dict(zip(signals.names, signals.fids[:, 0], strict=True))
        # The fitter's own macromolecules are narrower than any brain's; it broadens them too.
        rate = np.pi * _MACROMOLECULE_WIDTH_PPM * basis.timing.mhz
        for name in MACROMOLECULES.keys() & fids.keys() - set(basis.names):
            fids[name] = fids[name] * np.exp(-rate * basis.timing.times)
        found.append({"Lip": gaussian_lines(_LIPID_LINES, basis.timing)} | fids)
    names = tuple(name for name in found[0] if all(name in fids for fids in found))
    return names, [np.array([fids[name] for name in names]) for fids in found]


def _spectra(fids: Array, term: Term) -> Array:
    """Return the metabolite band of `fids` as a scan shows it, without a smooth baseline."""
    timing = term.model.scan.timing
    band = timing.band(*_BAND_PPM)
    spectra = np.fft.fft(term.visible(fids), norm="ortho")[:, band]
    baseline = np.linalg.qr(polynomial_baseline(timing, _BAND_PPM, _BASELINE_DEGREE))[0]
    return spectra - spectra @ baseline @ baseline.T


def _singlets(design: Array, spectrum: Array, norms: Array, groups: Array) -> Array:
    """Return the amounts of tNAA, tCr and tCho, with the phase that they share."""
    members = np.array([groups == name for name in _SINGLETS])
    members = members if members.any() else np.ones_like(members)
    gram = design.conj() @ design.T + np.diag((_DAMPING * norms) ** 2)
    total = (members.sum(axis=0) * norms) @ np.linalg.solve(gram, design.conj() @ spectrum)
    phase = np.exp(1j * np.angle(total))
    return phase * (members @ _amounts(design, spectrum[None] / phase, norms)[0])


def _amounts(design: Array, spectra: Array, norms: Array) -> Array:
    """Return non-negative amounts (spectrum, molecule); `norms` are those of the whole FIDs."""
    matrix = np.hstack([design.real, design.imag, np.diag(_DAMPING * norms)]).T
    targets = np.hstack([spectra.real, spectra.imag, np.zeros((len(spectra), len(norms)))])
    scale = np.abs(targets).max() or 1.0
    return scale * np.array([nnls(matrix, target / scale, maxiter=1000)[0] for target in targets])


def _strengths(singlets: Array, groups: Array, timings: Sequence[Timing]) -> tuple[Array, Array]:
    """Return each scan's complex gain, and each molecule's factor (scan, molecule) in it."""
    first = np.abs(singlets[0])
    if not singlets.any(axis=1).all():
        raise InputError(
            "one of the scans shows no metabolite peaks in the brain",
            "Look at the spectra of `fourier`, and check the sequence and the echo times.",
        )
    gains = singlets.sum(axis=1) / first.sum()
    factors = np.outer(np.abs(gains), np.ones(len(groups)))
    for name, own in zip(_SINGLETS, np.abs(singlets.T), strict=True):
        # A weak singlet follows the others.
        pull = 0.02 * first.sum()
        factors[:, groups == name] = ((own + pull * np.abs(gains)) / (own[0] + pull))[:, None]
    for name, times in _BACKGROUND.items():
        left = np.array([attenuation(t, times) / attenuation(t, _METABOLITE) for t in timings])
        factors[:, groups == name] *= (left / left[0])[:, None]
    return gains, factors
