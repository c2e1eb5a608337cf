import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, nnls

from mrsiflow.solvers.cholesky import whitener
from mrsiflow.solvers.nonnegative import bounded_step, nonnegative_minimum
from tests.support import gaussian


@given(st.integers(1, 40), st.integers(0, 1000), st.floats(0, 5))
def test_nonnegative_minimum_matches_scipy(size, seed, overlap):
    rng = np.random.default_rng(seed)
    design = rng.standard_normal((6, size + 2, size)) + overlap * rng.normal(size=(6, size + 2, 1))
    data = rng.standard_normal((6, size + 2))
    guess = rng.random((6, size)) < 0.5
    found = nonnegative_minimum(design.mT @ design, np.vecdot(design.mT, data[:, None]), guess)
    expected = [nnls(matrix, vector)[0] for matrix, vector in zip(design, data, strict=True)]
    np.testing.assert_allclose(found, expected, atol=1e-7)


@given(st.integers(1, 20), st.integers(0, 1000))
def test_bounded_step_matches_scipy(size, seed):
    rng = np.random.default_rng(seed)
    design, data = rng.standard_normal((4, 9 * size, size)), rng.standard_normal((4, 9 * size))
    gradient = np.vecdot(design.mT, data[:, None])
    side = rng.integers(-1, 2, (4, size))
    least, most = np.where(side < 0, -0.05, -np.inf), np.where(side > 0, 0.05, np.inf)
    found = bounded_step(np.linalg.inv(design.mT @ design), gradient, least, most)
    problems = zip(design, data, zip(least, most, strict=True), strict=True)
    expected = [lsq_linear(*problem, method="bvls").x for problem in problems]
    np.testing.assert_allclose(found, expected, atol=1e-7)


@given(st.integers(1, 70))
def test_whitener_is_a_root_of_the_inverse(size):
    factor = gaussian(np.random.default_rng(size), 2, 3, size, size + 3)
    matrix = factor @ factor.conj().mT
    root = whitener(matrix)
    np.testing.assert_allclose(root.conj().mT @ root, np.linalg.inv(matrix), atol=1e-10)
