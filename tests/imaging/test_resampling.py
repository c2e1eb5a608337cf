import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrsiflow.data import Volume
from mrsiflow.errors import InputError
from mrsiflow.imaging.resampling import fine_grid, label_fractions, resample
from mrsiflow.parallel import use_threads
from tests.support import positions, slab

ANATOMY = slab((40, 44, 36), fov=(80, 88, 72), degrees=(5, 0, -10))
angles = st.tuples(*[st.integers(-180, 180)] * 3)
shapes = st.tuples(*[st.integers(1, 7)] * 3)


@given(angles, shapes)
def test_a_linear_image_gives_its_value_at_each_voxel_centre(degrees, shape):
    grid, slope = slab(shape, (20, 24, 10), degrees, origin=(2, -1, 3)), np.array([1, -2, 0.5])
    found = resample(Volume(positions(ANATOMY) @ slope, ANATOMY), grid)
    np.testing.assert_allclose(found, positions(grid) @ slope, atol=1e-3)


@given(angles)
def test_a_ball_keeps_its_volume_in_large_oblique_voxels(degrees):
    ball = np.linalg.norm(positions(ANATOMY), axis=-1) < 15
    grid = slab((5, 3, 3), (50, 48, 45), degrees)
    volume = resample(Volume(ball, ANATOMY), grid).sum() * grid.voxel_size.prod()
    assert volume == pytest.approx(8 * ball.sum(), rel=0.01)


def test_an_image_comes_back_unchanged_on_its_own_grid(rng):
    values = rng.random(ANATOMY.shape)
    np.testing.assert_allclose(resample(Volume(values, ANATOMY), ANATOMY), values, atol=1e-4)


def test_what_lies_outside_the_image_is_zero():
    cube = slab((21, 21, 21), fov=(21, 21, 21))
    row = slab((3, 1, 1), fov=(30, 10, 10), origin=(10.5, 0, 0))
    np.testing.assert_allclose(
        resample(Volume(np.ones(cube.shape), cube), row).ravel(), [1, 0.5, 0]
    )


def test_threads_do_not_change_the_result(rng, monkeypatch):
    volume, grid = Volume(rng.random(ANATOMY.shape), ANATOMY), slab((9, 9, 5), (60, 60, 40))
    expected = resample(volume, grid)
    monkeypatch.setattr("mrsiflow.imaging.resampling._CHUNK_POINTS", 1000)
    with use_threads(2):
        np.testing.assert_array_equal(resample(volume, grid), expected)


def test_labels_become_fractions_and_never_blend():
    grid = slab((8, 1, 1), fov=(8, 1, 1))
    labels = Volume(np.array([0, 10, 10, 10, 1030, 1030, 0, 7.0]).reshape(grid.shape), grid)
    fractions = label_fractions(labels, slab((1, 1, 1), fov=(4, 1, 1), origin=(-1.5, 0, 0)))
    assert {label: part.item() for label, part in fractions.items()} == {10: 0.75, 1030: 0.25}


def test_a_probability_map_is_not_taken_for_labels(rng):
    with pytest.raises(InputError, match="not a label image"):
        label_fractions(Volume(rng.random(ANATOMY.shape), ANATOMY), ANATOMY)


def test_fine_grids_are_bounded_and_keep_separate_slices():
    volume = slab((50, 50, 18), (280, 280, 180))
    assert fine_grid(slab((28, 32, 1)), 1, [True] * 3).shape == (200, 220, 1)
    assert fine_grid(volume, 1, [True, True, False]).shape == (280, 280, 18)
    assert fine_grid(volume, 1, [True] * 3).size == pytest.approx(3e6, rel=0.03)
