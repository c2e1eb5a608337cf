"""The parts of `subspace` that turn matched filters into maps, against dense algebra and noise."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrsiflow.config.methods.subspace import SubspaceSettings
from mrsiflow.reconstruct.subspace.cells import Cells
from mrsiflow.reconstruct.subspace.focal_changes import Blobs
from mrsiflow.reconstruct.subspace.matched_filters import Matched
from mrsiflow.reconstruct.subspace.separation import Evidence, Separation
from mrsiflow.reconstruct.subspace.spatial_fit import SpatialFit
from tests.support import dense_differences, gaussian, relative_error, slab

SHAPES = st.sampled_from([(6, 5, 1), (5, 6, 1), (4, 3, 5), (1, 5, 4), (3, 1, 1)])
GRID = slab((40, 44, 1))
SQUARES = sum(offsets**2 for offsets in GRID.offsets())
BRAIN = Cells(GRID, SQUARES < 75**2)
WEIGHT = 6.0  # Per square centimetre: a region 32 mm wide has a noise of 0.14, as GABA may.


def whole(shape):
    return Cells(slab(shape, (50, 70, 40)), np.ones(shape, bool))


@given(SHAPES, st.integers(0, 99))
def test_half_spectra_keep_the_energy_of_maps_and_of_their_slopes(shape, seed):
    cells, image = whole(shape), np.random.default_rng(seed).standard_normal(shape)
    spectrum = cells.transform(image)
    assert relative_error(cells.maps(spectrum), image.ravel()) < 1e-5
    assert cells.mean(np.abs(spectrum) ** 2) == pytest.approx(np.sum(image**2), rel=1e-5)
    slopes = [(np.roll(image, 1, axis) - image) / cells.sides[axis] for axis in range(3)]
    rough = cells.mean(cells.wavenumbers * np.abs(spectrum) ** 2)
    assert rough == pytest.approx(np.sum(np.square(slopes)), rel=1e-4)


def test_the_evidence_is_the_likelihood_with_the_other_functions_integrated_out(rng):
    cells, slopes = whole((6, 5, 1)), np.array([0.5, 1.0, 2.0, 0.7])
    count = len(cells.wavenumbers)
    designs, data = rng.standard_normal((2, 7, 4)), gaussian(rng, 2, 7, count)
    densities = np.ones(count), (np.arange(count) % 2).astype(float)
    parts = [
        Matched(density * (design.T @ measured), design.T @ design, density, np.zeros(30))
        for design, measured, density in zip(designs, data, densities, strict=True)
    ]
    separation, change = Separation(parts, cells, slopes, 3), rng.standard_normal(30)
    separation.subtract(1, change)
    evidence = separation.evidence(0)
    for k in np.flatnonzero(cells.wavenumbers):
        scans = 1 + k % 2
        design, measured = np.vstack(designs[:scans]), np.hstack(data[:scans, :, k])
        measured = measured - design[:, 1] * cells.spectra(change)[k]
        variances = slopes[1:] ** 2 / 2 ** np.round(np.log2(cells.wavenumbers[k]))
        covariance = np.eye(len(design)) + design[:, 1:] * variances @ design[:, 1:].T
        matched = np.linalg.solve(covariance, design[:, 0])
        expected = matched @ measured, matched @ design[:, 0], matched @ matched
        assert [part[k] for part in evidence] == pytest.approx(expected, rel=1e-3, abs=1e-5)


def solved(cells, image, slope=0.18, settings=None):
    """Return the map for a measured image whose noise is white, with the precision `WEIGHT`."""
    ones, weight = np.ones(cells.support.sum(), "f4"), np.full_like(cells.wavenumbers, WEIGHT)
    evidence = Evidence(weight * cells.transform(image.astype("f4")), weight, weight)
    problem = SpatialFit(Blobs(cells), ones, ones, evidence, slope)
    return problem.solve(0 * ones, 0 * ones, None, [], settings or SubspaceSettings())


def noise(rng):
    return rng.standard_normal(GRID.shape) / np.sqrt(WEIGHT * BRAIN.volume)


def test_a_weak_map_is_the_minimum_of_a_quadratic_penalty(rng):
    cells, image = whole((6, 5, 1)), 0.01 * rng.standard_normal((6, 5, 1))
    slopes = dense_differences(cells.support, cells.sides) / 0.5
    expected = np.linalg.solve(WEIGHT * np.eye(30) + slopes.T @ slopes, WEIGHT * image.ravel())
    found = solved(cells, image, 0.5, SubspaceSettings(tolerance=1e-6))
    assert relative_error(found.values, expected) < 0.01


def test_noise_alone_is_rarely_taken_for_a_region(rng):
    assert sum(bool(solved(BRAIN, noise(rng)).found) for _ in range(100)) <= 2


def test_nor_is_it_in_a_slab_of_brain(rng):
    grid = slab((30, 36, 12), (150, 180, 72))
    x, y, z = grid.offsets()
    cells = Cells(grid, x**2 + (0.8 * y) ** 2 + (z + 20) ** 2 < 68**2)
    draws = rng.standard_normal((40, *grid.shape)) / np.sqrt(WEIGHT * cells.volume)
    assert sum(bool(solved(cells, draw).found) for draw in draws) <= 2


def test_a_region_at_one_face_of_a_slab_does_not_show_at_the_other():
    cells = Cells(slab((12, 12, 12), (72, 72, 72)), np.ones((12, 12, 12), bool))
    x, y, z = cells.grid.offsets()
    found = solved(cells, 3.0 * (x**2 + y**2 + (z - 30) ** 2 < 16**2))
    image = cells.images(found.values - found.smooth.x)
    assert image[6, 6, -1] > 2
    assert np.abs(image[..., :3]).max() < 0.01


def test_a_significant_region_keeps_its_contrast_and_a_weak_one_is_smoothed(rng):
    ball = sum((x - c) ** 2 for x, c in zip(GRID.offsets(), (20, -15, 0), strict=True)) < 16**2

    def shown(height):
        maps = [solved(BRAIN, height * ball + noise(rng)).values for _ in range(10)]
        return np.mean(maps, axis=0)[ball[BRAIN.support]].mean() / height

    assert shown(1.5) == pytest.approx(1, abs=0.15)
    assert shown(-1.5) == pytest.approx(1, abs=0.15)
    assert shown(0.3) < 0.5
