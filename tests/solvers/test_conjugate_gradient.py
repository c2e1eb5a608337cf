import numpy as np
import pytest

from mrsiflow.solvers.conjugate_gradient import conjugate_gradient
from tests.support import gaussian, relative_error


@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
def test_matches_a_direct_solve_at_any_scale(rng, scale):
    factor = gaussian(rng, 40, 12)
    matrix, target = (factor.conj().T @ factor).astype("c8"), gaussian(rng, 12).astype("c8")
    solution = conjugate_gradient(matrix.dot, target * scale, tolerance=1e-6)
    assert solution.converged
    assert relative_error(solution.x / scale, np.linalg.solve(matrix, target)) < 1e-4


def test_an_exact_preconditioner_needs_one_step(rng):
    diagonal, target = np.logspace(0, 6, 30), rng.normal(size=30)
    solution = conjugate_gradient(
        lambda x: diagonal * x, target, preconditioner=lambda x: x / diagonal
    )
    assert solution.iterations == 1
    np.testing.assert_allclose(solution.x, target / diagonal)


def test_says_when_it_stops_short():
    diagonal = np.logspace(0, 6, 30)
    assert not conjugate_gradient(lambda x: diagonal * x, np.ones(30), max_iterations=2).converged
