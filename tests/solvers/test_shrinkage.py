import numpy as np
import pytest

from mrsiflow.solvers.shrinkage import iterative_shrinkage
from tests.support import gaussian


@pytest.mark.parametrize("scale", [1e-20, 1.0, 1e20])
def test_reaches_the_optimality_conditions(rng, scale):
    matrix = gaussian(rng, 30, 20)
    gram = (matrix.conj().T @ matrix).astype(np.complex64)
    target, thresholds = gaussian(rng, 20), np.r_[np.zeros(4), np.full(16, 0.8)]
    found = iterative_shrinkage(
        gram.dot,
        (scale * target).astype(np.complex64),
        (scale * thresholds).astype(np.float32),
        np.linalg.norm(gram, 2),
        tolerance=1e-5,
    )
    x = found.x / scale
    pull, active = target - gram @ x, x != 0
    assert found.converged
    assert 4 < active.sum() < 20
    np.testing.assert_allclose(pull[active], (thresholds * np.sign(x))[active], atol=1e-3)
    assert np.all(np.abs(pull[~active]) <= thresholds[~active])


def test_says_when_it_stops_short(rng):
    scales = np.geomspace(1e-3, 1, 9)
    found = iterative_shrinkage(
        lambda x: scales * x, gaussian(rng, 9), 0 * scales, 1, max_iterations=3
    )
    assert (found.iterations, found.converged) == (3, False)
