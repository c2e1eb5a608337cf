"""Least squares with vectorial total variation, by preconditioned nonlinear conjugate gradients."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from mrsiflow.data import Array
from mrsiflow.solvers.conjugate_gradient import Operator, Solution, conjugate_gradient

_PRECONDITIONER_STEPS = 20
_LINE_SEARCH_STEPS = 10


def difference_matrix(support: Array, voxel_size: Array) -> scipy.sparse.csr_array:
    """Return forward differences per mm, (axis * voxel, voxel), among the voxels of `support`."""
    count = int(support.sum())
    numbers = np.where(support, np.cumsum(support).reshape(support.shape) - 1, -1)
    blocks = []
    for axis in np.flatnonzero(np.array(support.shape) > 1):
        along = np.moveaxis(numbers, axis, 0)
        both = (along[:-1] >= 0) & (along[1:] >= 0)
        lower, upper = along[:-1][both], along[1:][both]
        values = np.repeat(np.array([-1, 1]) / voxel_size[axis], len(lower)).astype(np.float32)
        entries = values, (np.r_[lower, lower], np.r_[lower, upper])
        blocks.append(scipy.sparse.csr_array(entries, shape=(count, count)))
    return scipy.sparse.vstack(blocks, format="csr")


@dataclass(frozen=True, eq=False)
class TotalVariation:
    """`weight * sum over voxels of sqrt(|D x|^2 + rounding^2)`, for complex x (voxel, ...).

    The norm takes in all axes and channels, so an edge that one channel shows is cheap for the
    others. Slopes below `rounding` are penalised quadratically.
    """

    differences: scipy.sparse.csr_array
    weight: float
    rounding: float

    def minimise(
        self,
        normal: Operator,
        target: Array,
        start: Array,
        *,
        diagonal: Array,
        tolerance: float,
        max_iterations: int,
    ) -> Solution:
        """Minimise `<x, normal(x)> / 2 - <x, target>` plus this penalty, with x of order 1.

        Each iteration applies `normal` once. `diagonal` is a rough stand-in for it, which goes
        into the preconditioner. It stops once x changes by less than `tolerance` of its norm.
        """
        x = start.astype(np.complex64)
        misfit = _real(normal(x) - target)
        diagonal = _real(np.broadcast_to(diagonal * (1 + 1j), x.shape))
        values, direction, descent = _real(x), np.zeros_like(misfit), np.zeros_like(misfit)
        iterations, change, decrease = 0, np.inf, np.inf
        while change > tolerance and iterations < max_iterations:
            slopes = self.differences @ values
            squares = self._per_voxel(slopes, slopes) + self.rounding**2
            diffusion = self._diffusion(squares)
            gradient = misfit + diffusion @ values
            # Polak and Ribière's rule, which tolerates a preconditioner that changes.
            overlap, descent = _inner(gradient, descent), _solve(diffusion, diagonal, gradient)
            previous, decrease = decrease, _inner(gradient, descent)
            direction *= max((decrease - overlap) / previous, 0)
            direction -= descent
            image = _real(normal(direction.view(np.complex64).reshape(x.shape)))
            quadratic = _inner(direction, misfit), _inner(direction, image)
            step = self._line_search(*quadratic, squares, slopes, self.differences @ direction)
            values += step * direction
            misfit += step * image
            change = abs(step) * (_inner(direction, direction) / _inner(values, values)) ** 0.5
            iterations += 1
        x = values.view(np.complex64).reshape(x.shape)
        return Solution(x, iterations, change, change <= tolerance)

    def _diffusion(self, squares: Array) -> scipy.sparse.csr_array:
        """Return the quadratic form that touches the penalty from above at these squared slopes."""
        conductance = np.resize(self.weight / np.sqrt(squares), (self.differences.shape[0], 1))
        return (self.differences.T @ (self.differences * conductance.astype(np.float32))).tocsr()

    def _line_search(
        self, slope: float, curvature: float, squares: Array, slopes: Array, turn: Array
    ) -> float:
        """Return the best step. Along a line, each voxel's squared slope is a parabola."""
        linear, quadratic = self._per_voxel(slopes, turn), self._per_voxel(turn, turn)
        step = 0.0
        for _ in range(_LINE_SEARCH_STEPS):
            parabolas = np.maximum(
                squares + step * (2 * linear + step * quadratic), self.rounding**2
            )
            weights = self.weight / np.sqrt(parabolas)
            step = -(slope + weights @ linear) / max(curvature + weights @ quadratic, 1e-300)
        return float(step)

    def _per_voxel(self, first: Array, second: Array) -> Array:
        products = np.einsum("ij,ij->i", first, second)
        return products.reshape(-1, self.differences.shape[1]).sum(axis=0, dtype=float)


def _solve(diffusion: scipy.sparse.csr_array, diagonal: Array, gradient: Array) -> Array:
    """Return a rough solution of `(diffusion + diagonal) x = gradient`."""
    inverse = 1 / (diagonal + diffusion.diagonal()[:, None] + np.float32(1e-6))
    return conjugate_gradient(
        lambda values: diffusion @ values + diagonal * values,
        gradient,
        preconditioner=lambda values: inverse * values,
        tolerance=0.05,
        max_iterations=_PRECONDITIONER_STEPS,
    ).x


def _inner(first: Array, second: Array) -> float:
    return float(np.vdot(first, second))


def _real(fields: Array) -> Array:
    """Return complex (voxel, ...) as real (voxel, column)."""
    return np.ascontiguousarray(fields, np.complex64).reshape(len(fields), -1).view(np.float32)
