"""Tissue-wise total variation: anatomy gives the fine structure, and the data every other edge."""

import logging

import numpy as np

from mrsiflow.config.methods.guided import GuidedSettings
from mrsiflow.data import Array, Basis, Grid, Priors, Scan, Spectra
from mrsiflow.data.basis import SUMS
from mrsiflow.operators.differences import difference_matrix
from mrsiflow.operators.mixture import MixtureEncoding
from mrsiflow.reconstruct.anatomical.calibration import Calibration, calibrate, principal_components
from mrsiflow.reconstruct.anatomical.fractions import scalp_on, tissue_on
from mrsiflow.reconstruct.anatomical.voigt import LineShape
from mrsiflow.reconstruct.head_mask import widened
from mrsiflow.solvers.total_variation import TotalVariation

log = logging.getLogger(__name__)

_MARGIN_MM = 5.0
# Slopes are shares of the mean tissue signal per mm.
_GENTLE_SLOPE = 0.002
# The weight, in units of the noise, that keeps noise and model errors out of flat regions.
_LEAST_WEIGHT = 0.3
# A Laplace prior of fixed width calls for a weight that grows with the noise at this rate.
_PRIOR_PER_MM = 2.3


def reconstruct(scan: Scan, priors: Priors, grid: Grid, settings: GuidedSettings) -> Spectra:
    """Solve min |E x - y|^2 / 2 + weight |D c|, where x = sum over u, r of f_u c_ur signal_r.

    The fractions f are grey matter, white matter and the rest; the norm couples all fields c.
    What the signals do not span is added back as `fourier` would show it.
    """
    tissue = tissue_on(priors, scan, grid)
    support = widened(tissue.brain > 0.05, grid, _MARGIN_MM) | (scalp_on(priors, tissue) > 0.05)
    solid = tissue.gm + tissue.wm
    calibration = calibrate(scan, priors, grid, support, solid)
    model = calibration.model
    signals = _signals(calibration, priors.basis_for(scan), settings.max_extra_signals)
    encoding = model.mixture(signals)
    fractions = np.stack([tissue.gm, tissue.wm, 1 - solid], axis=-1)[support, :, None]

    target = encoding.adjoint(model.weights[:, None] * encoding.project(scan.samples))
    mean = _mean_amplitudes(encoding, target, (solid * calibration.excited)[support])
    level = float(np.linalg.norm(mean))
    noise = _relative_noise(scan, level)
    weight = settings.weight or float(np.hypot(_LEAST_WEIGHT, _PRIOR_PER_MM * noise))
    differences = difference_matrix(support, grid.voxel_size)
    solution = TotalVariation(differences, weight * noise, _GENTLE_SLOPE).minimise(
        lambda fields: fractions * encoding.normal((fractions * fields).sum(axis=1))[:, None],
        fractions * (target / level)[:, None],
        start=calibration.excited[support, None, None] * np.outer([1, 1, 0], mean / level),
        diagonal=max(len(scan.sampling) / scan.grid.size, 0.5) * fractions**2,
        tolerance=settings.tolerance,
        max_iterations=settings.max_iterations,
    )
    if not solution.converged:
        log.warning("The method `guided` has not converged. Raise `guided.max_iterations`.")

    amplitudes = level * (fractions * solution.x).sum(axis=1)
    return model.spectra(
        amplitudes,
        signals,
        model.residual(amplitudes, signals),
        beyond_signals=True,
        method="guided",
        weight=weight,
        rank=len(signals),
        iterations=solution.iterations,
        converged=solution.converged,
    )


def _signals(calibration: Calibration, basis: Basis, most_extra: int) -> Array:
    """Return orthonormal FIDs (signal, time).

    They span the typical spectrum, the main molecules, and whatever else in the brain's spectra
    stands out of the noise.
    """
    groups = [basis.select(names).fids[:1] for names in (*SUMS.values(), ("Ins",))]
    envelope = LineShape.fitted(calibration.typical, basis).at(basis.timing.times)
    known = _orthonormal(np.vstack([calibration.typical, np.vstack(groups) * envelope]))
    others = calibration.fids - calibration.fids @ known.conj().T @ known
    strengths, extra = principal_components(others, most_extra + 1)
    return _orthonormal(np.vstack([known, extra[strengths > calibration.noise_norm][:most_extra]]))


def _orthonormal(rows: Array) -> Array:
    return np.linalg.qr(rows.T)[0].T.astype(np.complex64)


def _mean_amplitudes(encoding: MixtureEncoding, target: Array, tissue: Array) -> Array:
    """Return about how much of each signal uniform `tissue` (voxel,) holds."""
    response = encoding.normal(np.outer(tissue, np.eye(target.shape[1])[0]).astype(np.complex64))
    return tissue @ target.astype(complex) / (tissue @ response[:, 0]).real


def _relative_noise(scan: Scan, level: float) -> float:
    """Return the noise of a region 10 mm wide as a share of the tissue's signal, times 10 mm.

    That is the unit of the weight, and does not depend on any matrix. It has a floor, because
    no anatomy is exact.
    """
    regions = np.prod(scan.grid.field_of_view[np.array(scan.grid.shape) > 1] / 10)
    return max(10 * scan.noise_sd * float(np.sqrt(regions)) / level, 0.03)
