import numpy as np
import pytest

from mrsiflow.errors import InputError
from mrsiflow.io.images import write_volume
from mrsiflow.priors.atlas import read_atlas
from tests.support import slab

GRID = slab((4, 1, 1))


@pytest.fixture
def atlas(tmp_path):
    write_volume(tmp_path / "my.v2_dseg.nii.gz", np.array([1, 2, 3, 7]).reshape(GRID.shape), GRID)
    return tmp_path / "my.v2_dseg.nii.gz"


def test_regions_are_named_by_the_table_beside_the_atlas(atlas):
    assert list(read_atlas(atlas, GRID)) == ["label 1", "label 2", "label 3", "label 7"]
    atlas.with_name("my.v2_dseg.tsv").write_text("index\tname\n1\tpons\n2\tcortex\n3\tcortex\n")
    regions = read_atlas(atlas, GRID)
    assert list(regions) == ["pons", "cortex 2", "cortex 3", "label 7"]
    np.testing.assert_allclose(regions["pons"].ravel(), [1, 0, 0, 0], atol=1e-5)


def test_a_table_without_names_is_refused(atlas):
    atlas.with_name("my.v2_dseg.tsv").write_text("index\tcolour\n1\tred\n")
    with pytest.raises(InputError, match="line 2 needs"):
        read_atlas(atlas, GRID)
