import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mrsiflow.data import Sampling
from mrsiflow.operators.fourier import StackedFourier, fourier_sampling, point_spread
from tests.support import dense_dft, gaussian, relative_error

seeds = st.integers(0, 99)


@given(shape=st.tuples(st.integers(2, 7), st.integers(1, 6), st.integers(2, 5)), seed=seeds)
def test_a_stack_of_unequal_planes_matches_a_dense_matrix(shape, seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-0.5, 0.5, (25, 3)) * (np.array(shape) - 1)
    points[:, 2] = points[:, 2].round()
    weights, dense = rng.uniform(0.5, 2, 25), dense_dft(points, shape)
    images, samples = gaussian(rng, *shape, 2), gaussian(rng, 25, 2)
    fourier = fourier_sampling(Sampling(points), shape, weights)

    forward, back = dense @ images.reshape(-1, 2), dense.conj().T * np.prod(shape)
    assert isinstance(fourier, StackedFourier)
    assert relative_error(fourier.forward(images), forward) < 1e-4
    assert relative_error(fourier.adjoint(samples).reshape(-1, 2), back @ samples) < 1e-4
    assert relative_error(fourier.normal(images).reshape(-1, 2), back * weights @ forward) < 1e-4


@given(shape=st.tuples(st.integers(1, 7), st.integers(1, 6), st.integers(1, 3)), seed=seeds)
def test_the_point_spread_holds_every_entry_of_the_normal_matrix(shape, seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-0.5, 0.5, (25, 3)) * (np.array(shape) - 1)
    weights, dense = rng.uniform(0.5, 2, 25), dense_dft(points, shape)
    voxels = np.indices(shape).reshape(3, -1)
    offsets = voxels[:, :, None] - voxels[:, None] + np.reshape(shape, (3, 1, 1))
    found = point_spread(Sampling(points), shape, weights)[tuple(offsets)]
    assert relative_error(found, dense.conj().T * weights @ dense * np.prod(shape)) < 1e-8


def test_a_large_matrix_stays_accurate_in_single_precision(rng):
    shape, points = (256, 200, 1), rng.uniform(-100, 100, (6, 3)) * [1, 1, 0]
    dense, image = dense_dft(points, shape), gaussian(rng, *shape, 1)
    fourier, forward = fourier_sampling(Sampling(points), shape), dense @ image.ravel()
    assert relative_error(fourier.forward(image)[:, 0], forward) < 3e-4
    assert relative_error(fourier.normal(image).ravel(), forward @ dense.conj() * image.size) < 1e-4
