"""Zhao et al., Spatiospectral Reconstruction from Hybrid FID/SE J-Resolved MRSI Data."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from mrsiflow.config.methods.subspace import SubspaceSettings
from mrsiflow.data import Array, Grid, Measurement, Priors, Spectra
from mrsiflow.errors import InputError
from mrsiflow.imaging.spatial_response import with_window
from mrsiflow.reconstruct.anatomical.calibration import calibrate
from mrsiflow.reconstruct.anatomical.fractions import tissue_on
from mrsiflow.reconstruct.anatomical.signal_model import Model
from mrsiflow.reconstruct.head_mask import widened
from mrsiflow.reconstruct.subspace.data_term import Term
from mrsiflow.reconstruct.subspace.fid_reference import Cleaned, clean_hybrid_scans, water_subspace
from mrsiflow.reconstruct.subspace.joint_fit import solve
from mrsiflow.reconstruct.subspace.simulated_subspaces import Subspaces, learn_subspaces
from mrsiflow.reconstruct.subspace.steady_state import Average, measure_average
from mrsiflow.reconstruct.subspace.training_scans import refine

log = logging.getLogger(__name__)

_MARGIN_MM = 5.0  # Room for signal that a slightly misplaced brain mask would leave out.
# Where the tissue maps show no tissue, this share of the usual signal is expected.
_OUTSIDE_TISSUE = 0.03
_LEAST_CONTRAST = 0.25  # A tissue that is expected to lack a molecule could never show it.
_SPAN_PRECISION = 1e-3  # Weaker directions only repeat the stronger ones.


def reconstruct(
    measurement: Measurement, priors: Priors, grid: Grid, settings: SubspaceSettings
) -> tuple[Spectra, ...]:
    """Return spectra at each echo time. Without a FID scan, the echoes must already be clean."""
    echoes, fid = measurement.echoes, measurement.fid
    if echoes[0].grid.size == 1:
        raise InputError("the method `subspace` needs an image, not one voxel", "Use `fourier`.")
    if fid is None:
        scans = tuple(Cleaned(echo, water_subspace(echo, priors)) for echo in echoes)
    else:
        scans = clean_hybrid_scans(fid, echoes, priors, settings.series_order)
        priors = replace(priors, sensitivities=None)
    return reconstruct_cleaned(scans, len(echoes), priors, grid, settings)


def reconstruct_cleaned(
    scans: Sequence[Cleaned], echoes: int, priors: Priors, grid: Grid, settings: SubspaceSettings
) -> tuple[Spectra, ...]:
    """Solve for all scans at once, and return spectra for the first `echoes` of them."""
    has_fid = len(priors.bases) > echoes
    terms, tissues = _terms(scans, priors, grid, has_fid)
    bases = [priors.basis_for(cleaned.scan) for cleaned in scans]
    average = measure_average(terms, bases, tissues)
    terms = list(map(_aligned, terms, average.shifts_hz, np.angle(average.gains)))
    amounts = tissues.sum(axis=0) @ average.amounts / tissues.sum()
    subspaces = learn_subspaces(average, amounts, settings)
    if settings.training:
        subspaces = refine(subspaces, settings.training, bases[:echoes])
    expected = _expected(average, amounts, tissues)[:, subspaces.molecule]
    solution = solve(terms, subspaces, expected, settings)
    if not solution.converged:
        log.warning("The method `subspace` has not converged. Raise `subspace.max_iterations`.")
    details = {
        "method": "subspace",
        "weight": settings.weight,
        **_learned(average, subspaces, len(scans) > echoes),
        "iterations": solution.iterations,
        "converged": solution.converged,
    }
    return tuple(
        _spectra(term, solution.x, functions, tissues, has_fid, details)
        for term, functions in zip(terms[:echoes], subspaces.functions, strict=False)
    )


def _terms(
    scans: Sequence[Cleaned], priors: Priors, grid: Grid, has_fid: bool
) -> tuple[list[Term], Array]:
    """Return each scan's term, and the fractions (voxel, tissue) that hold metabolites."""
    first, brain = scans[0].scan, priors.brain.on(grid)
    support = widened(brain > 0.05, grid, _MARGIN_MM) | (brain > 0)
    if priors.tissue is None:
        tissues = (support if has_fid else brain)[..., None].astype(np.float32)
    else:
        tissue = tissue_on(priors, first, grid)
        tissues = np.stack([tissue.gm, tissue.wm], axis=-1)
    if has_fid:
        # The FID's water has given the phase, and a better field than the metabolites could.
        models = [Model.of(cleaned.scan, priors, grid, support) for cleaned in scans]
    else:
        calibration = calibrate(first, priors, grid, support, tissues.sum(axis=-1))
        models = [replace(calibration.model, scan=cleaned.scan) for cleaned in scans]
        tissues = tissues * calibration.excited[..., None]
    terms = []
    for model, cleaned in zip(models, scans, strict=True):
        blanked = cleaned.blanked.on(grid) if cleaned.blanked else np.zeros(grid.shape, np.float32)
        terms.append(Term(model, cleaned.ignored, 1 - blanked[support, None]))
    return terms, tissues[support]


def _aligned(term: Term, shift_hz: float, phase: float) -> Term:
    """Return a term whose model has the scan's own frequency drift and phase."""
    model = term.model
    return replace(
        term, model=replace(model, field_hz=model.field_hz + shift_hz, phase=model.phase + phase)
    )


def _expected(average: Average, amounts: Array, tissues: Array) -> Array:
    """Return each molecule's map if it only followed the tissues, (voxel, molecule), about 1.

    Their contrast is this scan's own, and shrinks to none for molecules too weak to tell. A last
    column, with no contrast, is for the functions from training scans.
    """
    weak = 0.02 * amounts.max()
    contrast = ((average.amounts + weak) / (amounts + weak)).clip(_LEAST_CONTRAST)
    contrast = np.pad(contrast, ((0, 0), (0, 1)), constant_values=1)
    empty = 1 - tissues.sum(axis=1, keepdims=True).clip(0, 1)
    return (tissues @ contrast + _OUTSIDE_TISSUE * empty).astype(np.float32)


def _learned(average: Average, subspaces: Subspaces, has_fid: bool) -> dict[str, Any]:
    """Return what the data decided, for the record."""
    trained, *ranks = np.bincount(subspaces.molecule + 1).tolist()
    record = {"ranks": dict(zip(average.names, ranks, strict=True)), "from_training": trained}
    if has_fid:
        record["steady_state"] = round(float(abs(average.gains[-1])), 3)
        record["drift_hz"] = round(float(average.shifts_hz[0] - average.shifts_hz[-1]), 2)
    return record


def _spectra(
    term: Term,
    coefficients: Array,
    functions: Array,
    tissues: Array,
    has_fid: bool,
    details: dict[str, Any],
) -> Spectra:
    """Return the fitted spectra, and what the subspaces do not span as `fourier` would show it.

    That keeps unknown signals visible, and the fitter needs its noise to judge the baseline. Within
    the span, each tissue's mean residual is added: it is nearly free of noise, and without it the
    maps would be biased towards the simulated macromolecules and line shape.
    """
    residual = term.model.residual(coefficients, functions.astype(np.complex64))
    residual = replace(residual, samples=term.visible(residual.samples).astype(np.complex64))
    missed = replace(term, model=replace(term.model, scan=residual)).tissue_fids(tissues)
    span = scipy.linalg.orth(functions.T, _SPAN_PRECISION).T.astype(np.complex64)
    within = (np.vstack([functions, missed]) @ span.conj().T).astype(np.complex64)
    amplitudes = np.hstack([coefficients, tissues]) @ within
    if has_fid:
        # At the full noise, the fitter's priors would take a third of GABA's contrast.
        residual = with_window(residual, "hamming")
    return term.model.spectra(amplitudes, span, residual, within_signals=0, **details)
