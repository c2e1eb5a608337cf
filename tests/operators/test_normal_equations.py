import numpy as np
import pytest

from mrsiflow.data import Sampling, Scan, Timing
from mrsiflow.operators import normal_equations as module
from mrsiflow.operators.normal_equations import normal_equations
from tests.support import dense_dft, gaussian, relative_error, slab

SHAPE = (6, 5, 3)


def scan_of(samples, sampling):
    return Scan(samples, sampling, slab(SHAPE), Timing(samples.shape[-1], 1e-3, 123.0), 1.0)


def sampling_of(kind, rng):
    if kind == "stack":
        plane = rng.uniform(-2.5, 2.5, (12, 2))
        return Sampling(np.array([[*point, kz] for kz in (-1, 0, 1) for point in plane]))
    points = Sampling.from_mask(rng.random(SHAPE) < 0.6).points
    return Sampling(points, averages=rng.integers(1, 5, len(points)))


@pytest.mark.parametrize(
    ("kind", "most_dense", "parts"), [("stack", 99, 3), ("stack", 5, 1), ("weighted", 99, 1)]
)
def test_the_parts_make_up_the_whole_normal_matrix(rng, monkeypatch, kind, most_dense, parts):
    monkeypatch.setattr(module, "MOST_DENSE_VOXELS", most_dense)
    sampling, support = sampling_of(kind, rng), rng.random(SHAPE) < 0.7
    coils, samples = 3 * gaussian(rng, *SHAPE, 2), gaussian(rng, 2, len(sampling), 4)
    found = list(normal_equations(scan_of(samples, sampling), coils, support))

    dense = np.concatenate([dense_dft(sampling.points, SHAPE) * c for c in coils.reshape(-1, 2).T])
    back = dense.conj().T * (1 if sampling.averages is None else np.tile(sampling.averages, 2))
    back /= np.diag(back @ dense)[support.ravel()].mean()
    images, product, target = gaussian(rng, *SHAPE, 4), *np.zeros((2, *SHAPE, 4), complex)
    for part in found:
        product[part.voxels], target[part.voxels] = part.gram @ images[part.voxels], part.target
        gram = (back @ dense)[np.ix_(part.voxels.ravel(), part.voxels.ravel())]
        assert 1 <= part.largest_eigenvalue / np.linalg.norm(gram, 2) <= 1.11
    back, dense = back[support.ravel()], dense[:, support.ravel()]
    assert len(found) == parts
    assert relative_error(product[support], back @ dense @ images[support]) < 1e-4
    assert relative_error(target[support], back @ samples.reshape(-1, 4)) < 1e-4


def test_the_noise_level_is_that_of_the_target(rng):
    sampling = sampling_of("weighted", rng)
    spread = np.sqrt(sampling.averages.mean() / sampling.averages)[:, None]
    scan = scan_of(gaussian(rng, 2, len(sampling), 200) * spread, sampling)
    (found,) = normal_equations(scan, 5 * gaussian(rng, *SHAPE, 2), np.ones(SHAPE, bool))
    assert found.target.std() == pytest.approx(found.noise_sd, rel=0.03)
