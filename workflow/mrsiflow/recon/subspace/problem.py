"""The joint least-squares problem with its edge-preserving penalty."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mrsiflow.config.subspace import SubspaceSettings
from mrsiflow.data import Array
from mrsiflow.recon.subspace.learning import Subspaces
from mrsiflow.recon.subspace.term import Term
from mrsiflow.solvers.conjugate_gradient import Solution
from mrsiflow.solvers.total_variation import TotalVariation, difference_matrix

_CELL_MM = 10.0
"""Information and penalty are counted per cell of this width, so no weight depends on a matrix."""
# In standard deviations of the prior per cell: gentler slopes are smoothed, steeper ones are edges.
_GENTLE_SLOPE = 1.0
_PENALTY = 12.0
# No model is exact, so no cell counts as having a higher SNR.
_MOST_SNR = 300.0
_LEAST_INFORMATION = 0.01
_MOST_MODES = 40
# Keeps a mode that the data hardly see from drifting as a whole.
_RIDGE = 0.003
_CUTOFF = 3e-3


def solve(
    terms: Sequence[Term], subspaces: Subspaces, expected: Array, settings: SubspaceSettings
) -> Solution:
    """Return the coefficients c (voxel, function) that fit all scans.

    They minimise  sum over scans s of |y_s - E_s V_s c|^2 / noise_s^2 + weight |D z|,  where
    c = expected (mean + z modes). The modes are the prior's variations, turned so that the data
    see them independently. So z is white under the prior, and one norm can couple all of it.
    """
    grid, support = terms[0].model.grid, terms[0].model.support
    level = float(np.linalg.norm(subspaces.mean))
    misfits = [_Misfit(*pair, level) for pair in zip(terms, subspaces.functions, strict=True)]
    modes = _modes(subspaces.variations / level, sum(misfit.gram for misfit in misfits))
    back = np.ascontiguousarray(modes.conj().T)

    def normal(coefficients: Array) -> Array:
        return sum(misfit.normal(coefficients) for misfit in misfits)

    start = expected * (subspaces.mean / level).astype(np.complex64)
    target = sum(misfit.target for misfit in misfits) - normal(start)
    gram = sum(misfit.coverage * misfit.gram for misfit in misfits)
    information = np.sum(modes @ gram * modes.conj(), axis=1).real
    penalty = TotalVariation(
        difference_matrix(support, grid.voxel_size),
        settings.weight * _PENALTY * _CELL_MM,
        _GENTLE_SLOPE / _CELL_MM,
    )
    solution = penalty.minimise(
        lambda z: (expected * normal(expected * (z @ modes))) @ back + _RIDGE * z,
        (expected * target) @ back,
        start=np.zeros((len(start), len(modes))),
        diagonal=np.outer(np.mean(expected**2, axis=1), information) + _RIDGE,
        tolerance=settings.tolerance,
        max_iterations=settings.max_iterations,
    )
    return replace(solution, x=np.float32(level) * (start + expected * (solution.x @ modes)))


class _Misfit:
    """One scan's normal equations, for coefficients in units of `level`."""

    def __init__(self, term: Term, functions: Array, level: float) -> None:
        model, grid, scan = term.model, term.model.grid, term.model.scan
        cells = np.prod(grid.field_of_view[np.array(grid.shape) > 1] / _CELL_MM)
        precision = float(2 / (cells * (scan.noise_sd / level) ** 2 + _MOST_SNR**-2))
        self._encoding = model.mixture(functions, _CUTOFF, term.ignored)
        self._seen, self._precision = term.seen, precision * term.seen
        frames = model.weights[:, None] * self._encoding.project(scan.samples) / np.float32(level)
        self.target = self._precision * self._encoding.adjoint(frames)
        visible = term.visible(functions)
        self.gram = precision * visible @ visible.conj().T
        """What `normal` does to a uniform map."""
        self.coverage = np.sqrt(min(len(scan.sampling) / grid.size, 1))
        """About how much of that is left for a typical map."""

    def normal(self, coefficients: Array) -> Array:
        return self._precision * self._encoding.normal(self._seen * coefficients)


def _modes(variations: Array, gram: Array) -> Array:
    """Return the mixtures (mode, function) of `variations` about which the data say most."""
    information, mixtures = np.linalg.eigh(variations @ gram @ variations.conj().T)
    count = np.clip(np.count_nonzero(information > _LEAST_INFORMATION), 1, _MOST_MODES)
    return (mixtures[:, -count:].conj().T @ variations).astype(np.complex64)
