"""Many small non-negative quadratic programmes at once."""

import numpy as np

from mrsiflow.data import Array

_BLOCK_ROUNDS = 8
_MAX_ROUNDS = 200


def nonnegative_minimum(matrix: Array, target: Array, positive: Array) -> Array:
    """Minimise `x' matrix x / 2 - target' x` over `x >= 0`, by block principal pivoting.

    `matrix` (problem, n, n) is positive definite and `target` is (problem, n). `positive` guesses
    which entries are above zero; a right guess costs one linear solve.
    """
    solution, positive = np.zeros_like(target), positive.copy()
    open_ = np.arange(len(target))
    identity = np.eye(target.shape[1])
    for round_ in range(_MAX_ROUNDS):
        system, goal, free = matrix[open_], target[open_], positive[open_]
        reduced = np.where(free[:, :, None] & free[:, None, :], system, identity)
        x = np.linalg.solve(reduced, (goal * free)[..., None])[..., 0]
        solution[open_] = x
        wrong = np.where(free, x < 0, (system @ x[..., None])[..., 0] < goal)
        if round_ >= _BLOCK_ROUNDS:
            # Exchanging whole blocks can cycle; one entry at a time cannot (Murty's rule).
            wrong &= wrong.cumsum(axis=1) == 1
        positive[open_] ^= wrong
        open_ = open_[wrong.any(axis=1)]
        if not len(open_):
            break
    return np.maximum(solution, 0)
