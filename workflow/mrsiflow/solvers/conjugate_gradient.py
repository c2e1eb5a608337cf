"""Conjugate gradients for Hermitian positive semi-definite systems."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrsiflow.data import Array

Operator = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer, and how far it got."""

    x: Array
    iterations: int
    residual: float
    """The quantity that the solver compares with its tolerance."""
    converged: bool


def conjugate_gradient(
    normal: Operator,
    target: Array,
    *,
    preconditioner: Operator | None = None,
    tolerance: float = 1e-4,
    max_iterations: int = 100,
) -> Solution:
    """Solve `normal(x) = target` until `|residual| <= tolerance |target|`."""
    # Working at unit scale keeps single-precision inner products clear of overflow.
    scale = float(np.abs(target).max())
    if scale == 0:
        return Solution(np.zeros_like(target), 0, 0.0, True)
    residual = target / scale
    goal = inner(residual, residual) ** 0.5
    x, direction, previous = np.zeros_like(residual), np.zeros_like(residual), 1.0
    for iterations in range(max_iterations + 1):
        error = inner(residual, residual) ** 0.5 / goal
        if error <= tolerance or iterations == max_iterations:
            break
        descent = residual if preconditioner is None else preconditioner(residual)
        current = inner(residual, descent)
        direction *= current / previous
        direction += descent
        product = normal(direction)
        curvature = inner(direction, product)
        if curvature <= 0:
            break
        x += current / curvature * direction
        residual -= current / curvature * product
        previous = current
    return Solution(x * scale, iterations, error, error <= tolerance)


def inner(a: Array, b: Array) -> float:
    """Return the real part of the inner product."""
    return float(np.vdot(a, b).real)
