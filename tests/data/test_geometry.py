import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrsiflow.data import Timing, Volume
from tests.support import slab

shapes = st.tuples(*[st.integers(1, 24)] * 3)


@given(first=shapes, second=shapes)
def test_resizing_keeps_the_fourier_origin(first, second):
    grid = slab(first, degrees=(10, -20, 70), origin=(3, -8, 20)).resized(second)
    np.testing.assert_allclose(grid.affine @ [*(np.array(second) // 2), 1], [3, -8, 20, 1])
    np.testing.assert_allclose(grid.field_of_view, (200, 220, 10))


@pytest.mark.parametrize("count", [10, 15, 90])
def test_a_ramp_stays_in_place_on_any_matrix(count):
    source, target = slab((60, 4, 1), degrees=(5, 0, 30)), slab((count, 7, 1), degrees=(5, 0, 30))
    found = Volume(np.broadcast_to(source.offsets()[0], source.shape), source).on(target)
    np.testing.assert_allclose(found[2:-2, 3, 0], target.offsets()[0][2:-2, 0, 0], atol=1e-9)


def test_partial_volumes_are_kept():
    fine = slab((9, 1, 1))
    found = Volume(np.arange(9).reshape(9, 1, 1) < 4, fine).on(fine.resized((3, 1, 1)))
    np.testing.assert_allclose(found.ravel(), [1, 1 / 3, 0], atol=1e-6)


def test_oblique_grids_are_refused():
    with pytest.raises(ValueError, match="not parallel"):
        Volume(np.ones((4, 4, 1)), slab((4, 4, 1))).on(slab((4, 4, 1), degrees=(0, 0, 5)))


def test_naa_is_at_a_positive_frequency():
    timing = Timing(2048, 5e-4, 123.25)
    spectrum = np.fft.fft(np.exp(2j * np.pi * 325.6 * timing.times))
    assert timing.ppm[np.abs(spectrum).argmax()] == pytest.approx(2.008, abs=0.005)
