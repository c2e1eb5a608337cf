"""Accelerated shrinkage for a quadratic with an L1 penalty."""

import numpy as np

from mrsiflow.data import Array
from mrsiflow.solvers.conjugate_gradient import Operator, Solution


def shrink(values: Array, thresholds: Array | float) -> Array:
    """Return complex `values` with their magnitudes lowered by `thresholds`, at most to zero."""
    sizes = np.abs(values)
    return values * (np.maximum(sizes - thresholds, 0) / np.where(sizes > 0, sizes, 1))


def iterative_shrinkage(
    normal: Operator,
    target: Array,
    thresholds: Array,
    curvature: Array | float,
    *,
    start: Array | None = None,
    tolerance: float = 1e-3,
    max_iterations: int = 300,
) -> Solution:
    """Minimise `<x, normal(x)> / 2 - Re <target, x> + sum of thresholds |x|`.

    This is FISTA (Beck and Teboulle), restarted whenever its momentum points uphill (O'Donoghue
    and Candes). `curvature` is a diagonal that bounds `normal` from above. The residual is the
    proximal gradient, which is zero at the minimum, over `|target|`.
    """
    # Working at unit scale keeps single-precision inner products clear of overflow.
    scale = float(np.abs(target).max(initial=0))
    if scale == 0:
        return Solution(np.zeros_like(target), 0, 0.0, True)
    target, cuts = target / scale, thresholds / scale / curvature
    goal = float(np.linalg.norm(target))
    x = np.zeros_like(target) if start is None else start / scale
    ahead, momentum, error, iterations = x, 1.0, np.inf, 0
    while error > tolerance and iterations < max_iterations:
        previous, x = x, shrink(ahead + (target - normal(ahead)) / curvature, cuts)
        gradient, step = (ahead - x) * curvature, x - previous
        error, iterations = float(np.linalg.norm(gradient)) / goal, iterations + 1
        earlier = 1.0 if np.vdot(gradient, step).real > 0 else momentum
        momentum = (1 + (1 + 4 * earlier**2) ** 0.5) / 2
        ahead = x + (earlier - 1) / momentum * step
    return Solution(x * scale, iterations, error, error <= tolerance)
