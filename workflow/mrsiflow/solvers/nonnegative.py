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


def bounded_step(covariance: Array, gradient: Array, least: Array, most: Array | float) -> Array:
    """Return Newton's steps (problem, n) between `least` and `most`, by the bounds' multipliers.

    `covariance` is the inverse Hessian. Of an entry's two bounds, only the one that is nearer to
    the free step is held, so the caller clips what it takes of the step.
    """
    step = (covariance @ gradient[..., None])[..., 0]
    shortfall = np.maximum(least - step, step - most)
    outside = (shortfall > 0).any(axis=1)
    if outside.any():
        side = np.where(step - least < most - step, 1.0, -1.0)[outside]
        response, shortfall = covariance[outside] * side[:, None], shortfall[outside]
        goal = np.maximum(shortfall, -1e100)  # An entry without bounds is infinitely far from them.
        multipliers = nonnegative_minimum(response * side[..., None], goal, shortfall > 0)
        step[outside] += (response @ multipliers[..., None])[..., 0]
    return step
