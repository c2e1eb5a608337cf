"""Many small non-negative quadratic programmes at once."""

import numpy as np

from mrsiflow.data import Array

_BLOCK_ROUNDS = 8  # A problem that is not solved by then is likely to be cycling.
_MAX_ROUNDS = 200  # Only a guard against rounding, since the single exchanges must end.


def nonnegative_minimum(matrix: Array, target: Array, positive: Array) -> Array:
    """Minimise `x' matrix x / 2 - target' x` over `x >= 0`, by block principal pivoting.

    `matrix` (problem, n, n) is positive definite and `target` is (problem, n). `positive` guesses
    which entries are above zero; a right guess costs one linear solve.
    """
    solution, positive = np.zeros_like(target), positive.copy()
    unsolved = np.arange(len(target))
    for round_ in range(_MAX_ROUNDS):
        system, goal, free = matrix[unsolved], target[unsolved], positive[unsolved]
        x = solution[unsolved] = _solve_on(free, system, goal)
        wrong = np.where(free, x < 0, (system @ x[..., None])[..., 0] < goal)
        if round_ >= _BLOCK_ROUNDS:
            # Exchanging whole blocks can cycle; one entry at a time cannot (Murty's rule).
            wrong &= wrong.cumsum(axis=1) == 1
        positive[unsolved] ^= wrong
        unsolved = unsolved[wrong.any(axis=1)]
        if not len(unsolved):
            break
    return np.maximum(solution, 0)


def _solve_on(free: Array, matrix: Array, target: Array) -> Array:
    """Solve for the `free` entries with the rest at zero, in systems padded to one size."""
    problems = np.arange(len(free))[:, None]
    entries = np.argsort(~free, axis=1, kind="stable")[:, : free.sum(axis=1).max()]
    real = free[problems, entries]
    reduced = matrix[problems[..., None], entries[..., None], entries[:, None]]
    reduced = np.where(real[..., None] & real[:, None], reduced, np.eye(entries.shape[1]))
    goal = target[problems, entries] * real
    x = np.zeros_like(target)
    x[problems, entries] = np.linalg.solve(reduced, goal[..., None])[..., 0]
    return x
