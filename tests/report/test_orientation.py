import base64

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel.affines import apply_affine

from mrsiflow.data import Grid, Volume
from mrsiflow.report.anatomy import cut_planes, locate_slab
from mrsiflow.report.orientation import View, side_labels
from tests.support import slab

signs = st.tuples(*[st.sampled_from([-1, 1])] * 3)


@given(st.permutations([0, 1]), signs, st.tuples(*[st.floats(-20, 20)] * 3))
def test_an_axial_slab_in_any_storage_order_is_shown_radiologically(order, flips, degrees):
    edges = slab((1, 1, 1), (200, 220, 30), degrees).affine[:3, [*order, 2]] * flips
    grid = Grid.around(np.array([3.0, -7, 11]), edges, (6, 5, 4))
    view, voxels = View.of(grid), np.moveaxis(np.indices(grid.shape), 0, -1)
    right, anterior, superior = map(
        view.arrange, np.moveaxis(apply_affine(grid.affine, voxels), -1, 0)
    )
    assert (np.diff(right, axis=2) < 0).all()
    assert (np.diff(anterior, axis=1) < 0).all()
    assert (np.diff(superior, axis=0) > 0).all()
    assert side_labels(view.directions) == "RLAP"
    located = [view.arrange(part) for part in np.moveaxis(view.locate(grid, voxels), -1, 0)]
    np.testing.assert_allclose(located, np.meshgrid(*view.centres(grid), indexing="ij"), atol=1e-6)


@pytest.mark.parametrize(("shape", "sides"), [((8, 1, 8), "RLSI"), ((1, 8, 8), "APSI")])
def test_coronal_and_sagittal_slices_have_the_head_up(shape, sides):
    assert side_labels(View.of(slab(shape)).directions) == sides


@pytest.fixture
def right_half():
    grid = slab((40, 40, 40), (200, 200, 200))
    return Volume(np.broadcast_to(grid.offsets()[0] > 0, grid.shape).astype(np.float32), grid)


def test_the_patients_right_is_on_the_left_of_the_anatomy(right_half):
    view, window = View.of(slab((8, 8, 1))), np.array([[-50, -50], [50, 50]])
    cut = cut_planes(right_half, view.origin, view.directions, np.zeros(1), window)
    picture = np.frombuffer(base64.b64decode(cut["codes"]), np.uint8).reshape(cut["shape"])
    assert (picture[..., :30] == 255).all()
    assert (picture[..., -30:] == 1).all()


def test_the_outline_has_the_size_of_a_tilted_slab(right_half):
    cuts = locate_slab(right_half, slab((8, 8, 1), (120, 160, 10), degrees=(20, 0, 0)))
    sides = [np.linalg.norm(np.diff(cut["outline"][:3], axis=0), axis=1) for cut in cuts]
    expected = [[10, 160], [10 / np.cos(np.radians(20)), 120], [120, 160]]
    np.testing.assert_allclose(np.sort(sides), expected, atol=0.2)
