import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mrsiflow.operators.differences import FiniteDifferences
from tests.support import gaussian


@given(shape=st.tuples(st.integers(2, 6), st.integers(1, 6), st.integers(1, 3)))
def test_adjoint(shape):
    rng = np.random.default_rng(0)
    operator = FiniteDifferences(rng.random(shape) < 0.8, np.array([2.0, 3.0, 5.0]))
    images = gaussian(rng, *shape, 2)
    differences = gaussian(rng, len(operator.axes), *shape, 2)
    np.testing.assert_allclose(
        np.vdot(differences, operator.forward(images)),
        np.vdot(operator.adjoint(differences), images),
        atol=1e-9,
    )


def test_stops_at_the_support():
    images = np.array([1.0, 3, 7, 100]).reshape(4, 1, 1)
    found = FiniteDifferences(images < 50).forward(images)
    np.testing.assert_array_equal(found.ravel(), [2, 4, 0, 0])
