import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from mrsiflow.imaging.rigid_motion import moved, rotation
from tests.support import gaussian, relative_error, slab

GRID = slab((24, 27, 20), (96, 108, 100))
MOTIONS = st.lists(st.floats(-5, 5), min_size=6, max_size=6).map(np.array)


def cloud(places):
    return np.exp(-np.sum(((places - [8, -5, 3]) / [9, 12, 10]) ** 2, axis=-1))[..., None] + 0j


@given(MOTIONS)
def test_shears_make_the_rotation_of_scipy(motion):
    expected = Rotation.from_euler("XYZ", motion[3:], degrees=True).as_matrix()
    np.testing.assert_allclose(rotation(motion[3:]), expected, atol=1e-12)


@given(MOTIONS)
def test_a_smooth_image_moves_as_its_closed_form(motion):
    places = np.stack(np.broadcast_arrays(*GRID.offsets()), axis=-1)
    expected = cloud(places @ rotation(motion[3:]).T + motion[:3])
    assert relative_error(moved(cloud(places), GRID, motion), expected) < 2e-3


def test_noise_keeps_its_power(rng):
    noise = gaussian(rng, *GRID.shape, 2)
    after = moved(noise, GRID, np.array([1.7, -2, 2.5, 3, -1, 2]))
    assert np.linalg.norm(after) == pytest.approx(np.linalg.norm(noise), rel=1e-5)
