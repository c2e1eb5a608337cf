"""The joint least-squares problem with its edge-preserving penalty."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from mrsiflow.config.methods.subspace import SubspaceSettings
from mrsiflow.data import Array
from mrsiflow.operators.differences import difference_matrix
from mrsiflow.reconstruct.anatomical.signal_model import Model
from mrsiflow.reconstruct.subspace.data_term import Term
from mrsiflow.reconstruct.subspace.simulated_subspaces import Subspaces
from mrsiflow.solvers.conjugate_gradient import Solution
from mrsiflow.solvers.total_variation import TotalVariation

_CELL_MM = 10.0
"""Information and penalty are counted per cell of this width, so no weight depends on a matrix."""
# In standard deviations of the prior per cell: gentler slopes are smoothed, steeper ones are edges.
_GENTLE_SLOPE = 0.5
_PENALTY = 12.0  # Per cell and standard deviation of the prior. It is empirical.
# At low SNR the prior's penalty would erase lesions that stand well out of the noise.
_MOST_OVER_NOISE = 0.7
# The penalty of an independent molecule over its noise. With less, noise begins to make edges.
_SIGNIFICANT = 0.9
# No model is exact, so no cell counts as having a higher SNR.
_MOST_SNR = 300.0
_LEAST_INFORMATION = 0.01  # A mode that the data see less than this stays at the prior's mean.
_MOST_MODES = 40  # Time and memory grow with their number.
# Keeps a mode that the data hardly see from drifting as a whole.
_RIDGE = 0.003
_CUTOFF = 3e-3  # Finer than the encoding's default, since weak molecules such as GABA matter.


def solve(
    terms: Sequence[Term], subspaces: Subspaces, expected: Array, settings: SubspaceSettings
) -> Solution:
    """Return the coefficients c (voxel, function) that fit all scans.

    They minimise  sum over scans s of |y_s - E_s V_s c|^2 / noise_s^2 + weight |D z|,  where
    c = expected (mean + z modes). The modes are the prior's variations, turned so that the data
    see them independently. So z is white under the prior, and one norm couples all but GABA.
    """
    grid, support = terms[0].model.grid, terms[0].model.support
    level = float(np.linalg.norm(subspaces.mean))
    misfits = [_Misfit(*pair, level) for pair in zip(terms, subspaces.functions, strict=True)]
    modes, strength = _modes(subspaces, np.sum([m.gram for m in misfits], axis=0), level)
    back = np.ascontiguousarray(modes.conj().T)

    def normal(coefficients: Array) -> Array:
        return reduce(np.add, (misfit.normal(coefficients) for misfit in misfits))

    start = expected * (subspaces.mean / level).astype(np.complex64)
    target = sum(misfit.target for misfit in misfits) - normal(start)
    gram = sum(misfit.coverage * misfit.gram for misfit in misfits)
    information = np.sum(modes @ gram * modes.conj(), axis=1).real
    penalty = TotalVariation(
        difference_matrix(support, grid.voxel_size),
        settings.weight * strength * _CELL_MM,
        _GENTLE_SLOPE / _CELL_MM,
        apart=len(subspaces.independent),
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
        self.gram = precision * _density(model) * visible @ visible.conj().T
        """What `normal` does to a smooth map."""
        self.coverage = np.sqrt(min(len(scan.sampling) / grid.size, 1))
        """About how much of that is left for a typical map."""

    def normal(self, coefficients: Array) -> Array:
        return self._precision * self._encoding.normal(self._seen * coefficients)


def _density(model: Model) -> float:
    """Return how many samples there are per lattice point, in the k-space of a lesion's size."""
    grid, points = model.scan.grid, model.scan.sampling.points
    reach = np.minimum(grid.field_of_view // (4 * _CELL_MM), (np.array(grid.shape) - 1) // 2) + 0.5
    return float(model.weights[np.all(np.abs(points) < reach, axis=1)].sum() / np.prod(2 * reach))


def _modes(subspaces: Subspaces, gram: Array, level: float) -> tuple[Array, float]:
    """Return the mixtures (mode, function) of the variations that the data see, and their penalty.

    The independent molecules follow. Their unit is a fixed multiple of their own noise, overlap
    with the other modes included, so the penalty removes what is not significant and no more.
    """
    variations, own = subspaces.variations / level, subspaces.independent
    information, mixtures = np.linalg.eigh(variations @ gram @ variations.conj().T)
    count = np.clip(np.count_nonzero(information > _LEAST_INFORMATION), 1, _MOST_MODES)
    modes = mixtures[:, -count:].conj().T @ variations
    confounded = np.abs(own @ gram @ modes.conj().T) ** 2 @ (1 / (information[-count:] + 1))
    precisions = np.sum(own @ gram * own.conj(), axis=1).real - confounded
    strength = min(_PENALTY, _MOST_OVER_NOISE * np.sqrt(information.sum()))
    units = strength / (_SIGNIFICANT * np.sqrt(precisions * count))
    return np.vstack([modes, units[:, None] * own]).astype(np.complex64), float(strength)
