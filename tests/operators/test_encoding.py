import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrsiflow.data import Sampling
from mrsiflow.operators.encoding import Encoding, line_shape
from mrsiflow.parallel import use_threads
from tests.support import dense_dft, gaussian, relative_error

shapes = st.tuples(st.integers(2, 9), st.integers(2, 8), st.integers(1, 4))


@pytest.mark.parametrize("cartesian", [True, False])
@given(shape=shapes, coils=st.integers(1, 3), seed=st.integers(0, 99))
def test_matches_a_dense_matrix(cartesian, shape, coils, seed):
    rng = np.random.default_rng(seed)
    if cartesian:
        mask = rng.random([rng.integers(1, n + 1) for n in shape]) < 0.7
        mask.flat[0] = True
        sampling = Sampling.from_mask(mask)
    else:
        sampling = Sampling(rng.uniform(-0.5, 0.5, (30, 3)) * (np.array(shape) - 1))
    times, field, decay = np.arange(3) * 4e-3, rng.normal(0, 20, shape), rng.uniform(0, 30, shape)
    maps, weights = gaussian(rng, *shape, coils), rng.uniform(0.5, 2, len(sampling))
    encoding = Encoding(sampling, shape, maps, weights)
    shaped = line_shape(field, times, decay)

    lines = np.exp(-np.outer(decay + 2j * np.pi * field, times))
    dense = np.einsum(
        "kv,vc,vt->cktv", dense_dft(sampling.points, shape), maps.reshape(-1, coils), lines
    )
    images, samples = gaussian(rng, *shape, 3), gaussian(rng, coils, len(sampling), 3)
    forward = np.einsum("cktv,vt->ckt", dense, images.reshape(-1, 3))

    def back(y):
        return np.einsum("cktv,ckt->vt", dense.conj(), y).reshape(images.shape) * np.prod(shape)

    assert relative_error(encoding.forward(shaped * images), forward) < 1e-4
    assert relative_error(shaped.conj() * encoding.adjoint(samples), back(samples)) < 1e-4
    normal = shaped.conj() * encoding.normal(shaped * images)
    assert relative_error(normal, back(weights[:, None] * forward)) < 1e-4


def test_adjoint_is_the_centred_inverse_fft(rng):
    kspace, axes = gaussian(rng, 5, 6, 3, 2), (0, 1, 2)
    expected = np.fft.fftshift(np.fft.ifftn(np.fft.ifftshift(kspace, axes), axes=axes), axes)
    found = Encoding(Sampling.full((5, 6, 3)), (5, 6, 3)).adjoint(kspace.reshape(1, -1, 2) / 90)
    assert relative_error(found, expected) < 1e-6


def test_threads_change_nothing(rng):
    encoding = Encoding(Sampling.full((8, 8, 1)), (128, 128, 1))
    images = gaussian(rng, 128, 128, 1, 40)
    with use_threads(2):
        threaded = encoding.normal(images)
    assert relative_error(threaded, encoding.normal(images)) < 1e-6


def test_refuses_another_shape():
    with pytest.raises(ValueError, match="expected shape"):
        Encoding(Sampling.full((4, 4, 1)), (4, 4, 1)).forward(np.zeros((4, 5, 1, 2)))
