"""Least squares with vectorial total variation, by preconditioned nonlinear conjugate gradients."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from mrsiflow.data import Array
from mrsiflow.solvers.conjugate_gradient import Operator, Solution, conjugate_gradient, inner

_PRECONDITIONER_STEPS = 20  # Sparse products are cheap beside one pass through the encoding.
_TANGENT_STEPS = 30  # Only a guard: the preconditioner leaves few distinct eigenvalues.
_LINE_SEARCH_STEPS = 10  # Each lowers the objective, so stopping early is safe.


@dataclass(frozen=True, eq=False)
class TotalVariation:
    """`weight * sum over voxels of sqrt(|D x|^2 + rounding^2)`, for x (voxel, ...), real or not.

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
        values = _real(start.astype(target.dtype))
        misfit = _real(normal(_like(values, target)) - target)
        diagonal = _real_diagonal(diagonal, target)
        direction, descent = np.zeros_like(misfit), np.zeros_like(misfit)
        iterations, change, decrease = 0, np.inf, np.inf
        while change > tolerance and iterations < max_iterations:
            slopes = self.differences @ values
            squares = self._per_voxel(slopes, slopes) + self.rounding**2
            diffusion = self._diffusion(self.weight / np.sqrt(squares))
            gradient = misfit + diffusion @ values
            descended = _solve(diffusion, diagonal, gradient)
            # Polak and Ribière's rule, which tolerates a preconditioner that changes.
            overlap, descent = inner(gradient, descent), descended
            previous, decrease = decrease, inner(gradient, descent)
            direction *= max((decrease - overlap) / previous, 0)
            direction -= descent
            image = _real(normal(_like(direction, target)))
            quadratic = inner(direction, misfit), inner(direction, image)
            turn = self.differences @ direction
            parabolas = squares, *(self._per_voxel(a, turn) for a in (slopes, turn))
            step = _line_search(*quadratic, parabolas, self.weight, self.rounding**2)
            values += step * direction
            misfit += step * image
            size = max(inner(values, values), 1e-300)
            change = abs(step) * (inner(direction, direction) / size) ** 0.5
            iterations += 1
        return Solution(_like(values, target), iterations, change, change <= tolerance)

    def tangent(self, x: Array) -> "Tangent":
        """Return the quadratic penalty that has the same gradient at `x`."""
        slopes = self.differences @ _real(x)
        squares = self._per_voxel(slopes, slopes) + self.rounding**2
        roots = np.resize(np.sqrt(self.weight / np.sqrt(squares)), (len(slopes), 1))
        return Tangent((self.differences * roots.astype(np.float32)).tocsr(), self.weight)

    def _diffusion(self, conductance: Array) -> scipy.sparse.csr_array:
        """Return the quadratic form that touches the penalty from above at the present slopes."""
        conductance = np.resize(conductance.astype(np.float32), (self.differences.shape[0], 1))
        return (self.differences.T @ (self.differences * conductance)).tocsr()

    def _per_voxel(self, first: Array, second: Array) -> Array:
        products = np.einsum("ij,ij->i", first, second)
        return products.reshape(-1, self.differences.shape[1]).sum(axis=0, dtype=float)


@dataclass(frozen=True, eq=False)
class Tangent:
    """The penalty `|root @ x|^2 / 2`, which includes the `weight`."""

    root: scipy.sparse.csr_array
    weight: float

    def roughness(self, x: Array) -> float:
        """Return `|root @ x|^2 / weight`."""
        slopes = self.root @ _real(x)
        return inner(slopes, slopes) / self.weight

    def solve(self, normal: Operator, target: Array, *, diagonal: Array, tolerance: float) -> Array:
        """Return the minimum, with the arguments of `TotalVariation.minimise`."""
        diffusion = (self.root.T @ self.root).tocsr()
        diagonal = _real_diagonal(diagonal, target)
        solution = conjugate_gradient(
            lambda values: _real(normal(_like(values, target))) + diffusion @ values,
            _real(target),
            preconditioner=lambda values: _solve(diffusion, diagonal, values),
            tolerance=tolerance,
            max_iterations=_TANGENT_STEPS,
        )
        return _like(solution.x, target)


def _line_search(
    slope: float, curvature: float, parabolas: tuple[Array, ...], weight: float, floor: float
) -> float:
    """Return the best step. Along a line, each voxel's squared slope is a parabola."""
    squares, linear, quadratic = parabolas
    step = 0.0
    for _ in range(_LINE_SEARCH_STEPS):
        pull = weight / np.sqrt(np.maximum(squares + step * (2 * linear + step * quadratic), floor))
        step = -(slope + inner(pull, linear)) / max(curvature + inner(pull, quadratic), 1e-300)
    return step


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


def _real(fields: Array) -> Array:
    """Return (voxel, ...) as real (voxel, column)."""
    single = np.ascontiguousarray(fields, np.complex64 if np.iscomplexobj(fields) else np.float32)
    return single.reshape(len(fields), -1).view(np.float32)


def _like(values: Array, fields: Array) -> Array:
    """Undo `_real`, for values of the shape and kind of `fields`."""
    return (values.view(np.complex64) if np.iscomplexobj(fields) else values).reshape(fields.shape)


def _real_diagonal(diagonal: Array, fields: Array) -> Array:
    both_parts = 1 + 1j if np.iscomplexobj(fields) else 1
    return _real(np.broadcast_to(diagonal * both_parts, fields.shape))
