import gzip

import nibabel as nib
import numpy as np
import pytest

from mrsiflow.errors import InputError
from mrsiflow.io.images import read_grid, read_volume, write_volume
from tests.support import slab

GRID = slab((5, 6, 3), degrees=(20, -30, 10), origin=(3, -8, 12))


@pytest.mark.parametrize(("dtype", "stored"), [(float, "f4"), (bool, "u1"), (int, "i4")])
def test_written_images_are_nifti1_with_both_affines(tmp_path, rng, dtype, stored):
    values = (rng.random(GRID.shape) * 3).astype(dtype)
    write_volume(tmp_path / "a.nii.gz", values, GRID)
    image = nib.load(tmp_path / "a.nii.gz")
    assert type(image) is nib.Nifti1Image
    assert image.get_data_dtype() == stored
    np.testing.assert_allclose([image.get_qform(), image.get_sform()], [GRID.affine] * 2, atol=1e-3)
    np.testing.assert_allclose(read_volume(tmp_path / "a.nii.gz").values, values, rtol=1e-6)


@pytest.mark.parametrize(("shape", "expected"), [((4, 5), (4, 5, 1)), ((4, 5, 2, 1), (4, 5, 2))])
def test_images_become_three_dimensional(tmp_path, shape, expected):
    nib.save(nib.Nifti1Image(np.ones(shape, "f4"), np.eye(4)), tmp_path / "a.nii")
    assert read_volume(tmp_path / "a.nii").values.shape == expected


def test_metres_become_millimetres(tmp_path):
    image = nib.Nifti1Image(np.ones((2, 2, 2), "f4"), np.diag([1e-3, 2e-3, 3e-3, 1]))
    image.header.set_xyzt_units("meter")
    nib.save(image, tmp_path / "a.nii")
    np.testing.assert_allclose(read_grid(tmp_path / "a.nii").voxel_size, [1, 2, 3], rtol=1e-6)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"srow_x": np.nan}, "affine"),
        ({"srow_x": 0}, "affine"),
        ({"sform_code": 0, "qform_code": 0}, "affine"),
        ({"dim": [3, 30000, 30000, 30000, 1, 1, 1, 1]}, "limit"),
        ({"dim": [3, 50, 60, 30, 1, 1, 1, 1]}, "shorter"),
        ({"dim": [4, 5, 6, 1, 3, 1, 1, 1]}, "one 3D volume"),
        ({"datatype": 32, "bitpix": 64}, "not real"),
    ],
)
def test_faulty_headers_are_refused(tmp_path, fields, message):
    path = tmp_path / "a.nii"
    write_volume(path, np.ones(GRID.shape), GRID)
    raw = path.read_bytes()
    header = nib.Nifti1Header(raw[:348])
    for name, value in fields.items():
        header[name] = value
    path.write_bytes(header.binaryblock + raw[348:])
    with pytest.raises(InputError, match=message):
        read_grid(path)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.mgz", "a.txt"])
@pytest.mark.parametrize(
    "content",
    [b"", b"subject\n" * 99, gzip.compress(b"subject\n" * 99, mtime=0)],
    ids=["empty", "text", "zipped text"],
)
def test_other_files_are_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        read_volume(tmp_path / name)


def test_a_truncated_archive_is_refused(tmp_path, rng):
    path = tmp_path / "a.nii.gz"
    write_volume(path, rng.random((20, 20, 20)), slab((20, 20, 20)))
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(InputError, match="cut short"):
        read_volume(path)
