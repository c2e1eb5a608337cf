"""Inverses of many small positive definite matrices."""

import numpy as np

from mrsiflow.data import Array

_LEAF = 16  # Below this size, halving costs more in calls than it saves in arithmetic.


def whitener(matrix: Array) -> Array:
    """Return the lower triangular R (..., n, n) with `R' R = inverse(matrix)`."""
    return _triangular_inverse(np.linalg.cholesky(matrix))


def _triangular_inverse(lower: Array) -> Array:
    """Invert by halves: NumPy has no stacked triangular solver, and its products are fast."""
    half = lower.shape[-1] // 2
    if lower.shape[-1] <= _LEAF:
        return np.linalg.inv(lower)
    inverse = np.zeros_like(lower)
    first = inverse[..., :half, :half] = _triangular_inverse(lower[..., :half, :half])
    second = inverse[..., half:, half:] = _triangular_inverse(lower[..., half:, half:])
    inverse[..., half:, :half] = -(second @ lower[..., half:, :half] @ first)
    return inverse
