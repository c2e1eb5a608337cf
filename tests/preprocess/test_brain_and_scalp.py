import numpy as np

from mrsiflow.data import Grid, Volume
from mrsiflow.preprocess.brain_and_scalp import find_scalp


def test_scalp_that_wraps_from_the_top_of_a_volume_to_its_bottom_is_found():
    grid = Grid((8, 8, 8), np.eye(4))
    brain, lipid = np.zeros(grid.shape), np.ones(grid.shape)
    brain[2:6, 2:6, :6] = 1
    lipid[2:6, 2:6, [7, 0]] = 100
    scalp = find_scalp(Volume(lipid, grid), Volume(brain, grid))
    np.testing.assert_array_equal(scalp.values, lipid > 1)
