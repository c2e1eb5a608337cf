import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mrsiflow.operators.differences import difference_matrix, laplacian
from tests.support import dense_differences

SHAPES = st.tuples(st.integers(2, 6), st.integers(1, 5), st.integers(1, 3))


@given(shape=SHAPES, seed=st.integers(0, 99))
def test_both_matrices_are_the_dense_ones(shape, seed):
    rng = np.random.default_rng(seed)
    (mask, smooth), sides = rng.random((2, *shape)) < 0.8, rng.uniform(2, 9, 3)
    mask[0, 0, 0] = True
    found, dense = difference_matrix(mask, sides), dense_differences(mask, sides)[:, mask.ravel()]
    np.testing.assert_allclose((found.T @ found).toarray(), dense.T @ dense, atol=1e-6)
    dense = dense_differences(mask & smooth, sides)[:, mask.ravel()]
    dense *= sides[np.array(shape) > 1].min()
    np.testing.assert_allclose(laplacian(mask, sides, smooth).toarray(), dense.T @ dense, atol=1e-5)


def test_differences_stop_at_the_mask():
    image = np.array([1.0, 3, 7, 100]).reshape(4, 1, 1)
    found = difference_matrix(image < 50, np.full(3, 2.0)) @ image[image < 50]
    np.testing.assert_array_equal(found, [1, 2, 0])
