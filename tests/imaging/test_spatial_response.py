import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrsiflow.data import Sampling, Scan, Timing, Volume
from mrsiflow.imaging.spatial_response import (
    covered_lattice,
    density_compensation,
    has_gaps,
    kspace_radius,
    seen_through,
    window,
    with_window,
)
from tests.support import relative_error, slab


def empty_scan(sampling, shape, coils=1):
    samples = np.zeros((coils, len(sampling), 2), np.complex64)
    return Scan(samples, sampling, slab(shape), Timing(2, 1e-3, 123.0), 1.0)


def rings(count, per_ring):
    radii, angles = np.meshgrid(
        (np.arange(count) + 0.5) / 2, 2 * np.pi * np.arange(per_ring) / per_ring, indexing="ij"
    )
    points = np.stack([radii * np.cos(angles), radii * np.sin(angles), 0 * radii], axis=-1)
    return Sampling(points.reshape(-1, 3))


def test_hamming_is_numpys_along_an_axis():
    weights = window("hamming", Sampling.full((16, 1, 1)), (16, 1, 1))
    assert weights == pytest.approx(np.hamming(17)[:-1])


def test_separate_slices_are_not_filtered():
    sampling = Sampling.from_mask(np.ones((1, 1, 4), bool), (True, True, False))
    assert window("gaussian", sampling, (1, 1, 4)) == pytest.approx(1)


@given(
    st.tuples(st.integers(1, 9), st.integers(1, 9), st.integers(1, 4)),
    st.sampled_from(["none", "hamming", "cosine", "gaussian"]),
)
def test_a_uniform_image_keeps_its_value(shape, kind):
    scan = with_window(empty_scan(Sampling.full(shape), shape), kind)
    fine = scan.grid.resized([3 * count for count in shape])
    seen = seen_through(Volume(np.full(fine.shape, 2.0), fine), scan, scan.grid)
    assert seen == pytest.approx(2, rel=1e-4)


def test_a_wave_is_scaled_by_the_filter_or_lost_beyond_the_matrix():
    scan = with_window(empty_scan(Sampling.full((8, 1, 1)), (8, 1, 1)), "cosine")
    fine = scan.grid.resized((32, 1, 1))
    x = (np.arange(32).reshape(32, 1, 1) - 16) / 32
    image = Volume(np.cos(4 * np.pi * x) + np.cos(14 * np.pi * x), fine)
    expected = np.cos(np.pi / 4) * np.cos(4 * np.pi * x)
    assert relative_error(seen_through(image, scan, fine), expected) < 1e-5


def test_density_of_rings_is_their_area():
    sampling = rings(24, 96)
    weights = density_compensation(sampling, (24, 24, 1)).reshape(24, 96)
    areas = 2 * np.pi * (np.arange(24) + 0.5) / 2 * 0.5 / 96
    assert weights[2:19].mean(axis=1) == pytest.approx(areas[2:19], rel=0.05)


def test_an_ellipse_has_no_gaps_but_a_checkerboard_has():
    shape = (16, 16, 1)
    inside = kspace_radius(Sampling.full(shape), shape).reshape(shape) <= 1
    alternate = np.indices(shape).sum(axis=0) % 2 == 0
    whole, skipping = (
        empty_scan(Sampling.from_mask(m), shape) for m in (inside, inside & alternate)
    )
    assert not has_gaps(whole)
    assert has_gaps(skipping)
    assert np.array_equal(covered_lattice(skipping).points, whole.sampling.points)
