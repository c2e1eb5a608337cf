"""Inverses of many small positive definite matrices."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from mrsiflow.data import Array


def whitener(matrix: Array) -> Array:
    """Return the lower triangular R (..., n, n) with `R' R = inverse(matrix)`."""
    lower = np.ascontiguousarray(np.linalg.cholesky(matrix))
    invert = get_lapack_funcs("trtri", (lower,))
    # NumPy has no stacked triangular inverse. The transpose is in LAPACK's order, so is not copied.
    for triangle in lower.reshape(-1, *lower.shape[-2:]):
        invert(triangle.T, overwrite_c=True)
    return lower
