import numpy as np
from scipy.optimize import minimize

from mrsiflow.operators.differences import difference_matrix
from mrsiflow.solvers.total_variation import TotalVariation
from tests.support import gaussian, relative_error

STOP = {"diagonal": np.ones(1), "tolerance": 1e-6, "max_iterations": 300}


def test_a_step_shrinks_by_the_weight_over_each_side_length():
    step = np.repeat([0, 3 + 4j], [10, 20])[:, None]
    penalty = TotalVariation(difference_matrix(np.ones((30, 1, 1), bool), np.ones(3)), 2.0, 1e-4)
    found = penalty.minimise(lambda x: x, step, step, **STOP).x
    expected = np.repeat([2 / 10, 5 - 2 / 20], [10, 20]) * (3 + 4j) / 5
    assert np.abs(found[:, 0] - expected).max() < 5e-3


def test_an_underdetermined_problem_has_the_minimum_that_scipy_finds(rng):
    differences = difference_matrix(np.ones((4, 3, 1), bool), np.ones(3))
    matrix, data = gaussian(rng, 7, 12) / 3, gaussian(rng, 7, 2)

    def cost(values):
        x = values.view(complex).reshape(12, 2)
        squares = (np.abs(differences @ x) ** 2).reshape(2, 12, 2).sum(axis=(0, 2))
        return np.linalg.norm(matrix @ x - data) ** 2 / 2 + 0.2 * np.sqrt(squares + 0.05**2).sum()

    expected = minimize(cost, np.zeros(48)).x.view(complex).reshape(12, 2)
    gram, target = matrix.conj().T @ matrix, matrix.conj().T @ data
    found = TotalVariation(differences, 0.2, 0.05).minimise(gram.dot, target, 0 * target, **STOP)
    assert found.converged
    assert relative_error(found.x, expected) < 1e-3


def test_real_fields_stay_real_and_have_the_same_minimum(rng):
    penalty = TotalVariation(difference_matrix(np.ones((12, 1, 1), bool), np.ones(3)), 0.6, 0.1)
    target = rng.standard_normal(12)
    real, turned = (
        penalty.minimise(lambda x: x, v, 0 * v, **STOP).x for v in (target, 1j * target)
    )
    assert real.dtype == np.float32
    assert relative_error(1j * real, turned) < 1e-3
