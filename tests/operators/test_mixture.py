import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrsiflow.data import Sampling
from mrsiflow.operators.masked_encoding import MaskedEncoding
from mrsiflow.operators.mixture import MixtureEncoding
from tests.support import dense_dft, gaussian, relative_error


def draw(rng, shape, cartesian, coils):
    """A support encoding with random parts, its weights, and its matrix (coil, sample, voxel)."""
    points = rng.permutation(Sampling.full(shape).points)[: max(np.prod(shape) // 2, 1)]
    if not cartesian:
        points = points + rng.uniform(-0.4, 0.4, points.shape) * (np.array(shape) > 1)
    support = rng.random(shape) < 0.5
    support[0], support[-1, -1, -1] = False, True
    maps = gaussian(rng, *shape, coils) if coils > 1 else None
    weights = rng.uniform(0.5, 2, len(points)).astype(np.float32)
    gains = np.ones((1, 1, 1)) if maps is None else maps[support].T[:, None]
    matrix = dense_dft(points, shape)[:, support.ravel()] * gains
    return MaskedEncoding(Sampling(points), support, maps, weights), weights, matrix


@given(
    st.tuples(st.integers(3, 7), st.integers(2, 6), st.integers(1, 3)),
    st.booleans(),
    st.integers(1, 2),
)
def test_support_encoding_is_the_dense_matrix(shape, cartesian, coils):
    rng = np.random.default_rng(shape)
    encoding, weights, matrix = draw(rng, shape, cartesian, coils)
    values = gaussian(rng, matrix.shape[2], 3).astype(np.complex64)
    samples, adjoint = matrix @ values, np.prod(shape) * matrix.conj().swapaxes(1, 2)
    assert relative_error(encoding.forward(values), samples) < 1e-4
    assert relative_error(encoding.adjoint(samples), (adjoint @ samples).sum(0)) < 1e-4
    normal = (adjoint @ (weights[:, None] * samples)).sum(0)
    assert relative_error(encoding.normal(values), normal) < 1e-4


@pytest.mark.parametrize(("cartesian", "coils"), [(True, 1), (False, 2)])
def test_mixture_frames_are_an_exact_projection_that_keeps_the_signal(rng, cartesian, coils):
    encoding, weights, matrix = draw(rng, (7, 6, 2), cartesian, coils)
    voxels, times = matrix.shape[2], np.arange(128) / 1000
    signals = np.exp(np.outer([-20 + 600j, -15 - 1400j], times))
    rates = rng.integers(0, 3, voxels) + 2j * np.pi * rng.integers(-10, 10, voxels)
    gains, amplitudes = gaussian(rng, voxels), gaussian(rng, voxels, 2)
    mixture = MixtureEncoding(encoding, gains, rates, signals, times, cutoff=1e-2)
    samples = matrix @ (gains[:, None] * (amplitudes @ signals) * np.exp(-np.outer(rates, times)))

    frames = mixture.forward(amplitudes)
    assert frames.shape[-1] <= 10
    assert relative_error(frames, mixture.project(samples)) < 1e-4
    assert np.linalg.norm(frames) > 0.99 * np.linalg.norm(samples)
    probe = gaussian(rng, *frames.shape)
    back = np.vdot(mixture.adjoint(probe), amplitudes) / (7 * 6 * 2)
    assert back == pytest.approx(np.vdot(probe, frames), rel=1e-3)
    normal = mixture.adjoint(weights[:, None] * frames)
    assert relative_error(mixture.normal(amplitudes), normal) < 1e-4
