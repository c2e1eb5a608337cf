"""Headers that say that dynamics are no repeats, or that the scan is elsewhere."""

import json

import nibabel as nib
import numpy as np
import pytest

from mrsiflow.config.ingest import HeaderSettings, IngestSettings
from mrsiflow.errors import InputError
from mrsiflow.ingest.headers import open_session
from mrsiflow.io.images import read_grid
from mrsiflow.io.scans import open_scan
from mrsiflow.priors.assemble import check_placed
from tests.scan_files import write_nifti

EDITING = {"EditCondition": ["ON", "OFF"]}


def numbered(tmp_path, *sizes, sidecar=None, **fields):
    """Each dynamic holds its own number, from 1."""
    data = np.ones((2, 1, 1, 8, *sizes)) * np.arange(1, np.prod(sizes) + 1).reshape(sizes)
    if sidecar:
        (tmp_path / "a.json").write_text(json.dumps(sidecar))
    return write_nifti(tmp_path / "a.nii", data, **{"dim_5": "DIM_DYN"} | fields)


def chosen(path, water=False, **settings):
    scan = open_scan(path, HeaderSettings(**settings), water)
    return scan.read(slice(1))[:, :, 0, 0, 0].real.tolist()


@pytest.mark.parametrize(
    ("sizes", "fields", "kept", "warning"),
    [
        ((2, 2), {"dim_6": "DIM_EDIT", "dim_6_header": EDITING}, [[2, 4]], "edit-off"),
        ((2, 2), {"dim_6": "DIM_EDIT", "sidecar": EDITING}, [[2, 4]], "edit-off"),
        ((4,), {"sidecar": {"EditCondition": ["off", "on"] * 2}}, [[1, 3]], "edit-off"),
        ((3,), {"dim_5_header": {"RepetitionTime": [1, 6, 6]}}, [[2, 3]], "repetition times"),
        (
            (3,),
            {"dim_5_header": {"RepetitionTime": {"start": 1, "increment": 1}}},
            [[3]],
            "longest",
        ),
        ((2,), {"dim_5_header": {"RepetitionTime": [2, 1.95]}}, [[1, 2]], ""),
        ((3,), {"dim_5_header": {"EchoTime": [0.03, 0.1, 0.03]}}, [[1, 3], [2, 0]], ""),
        ((2,), {"sidecar": {"EchoTime": [0.03, 0.1]}}, [[1], [2]], ""),
        ((2,), {"dim_5_header": {"Bval": {"Value": [0, 3], "Description": ""}}}, [[1, 2]], "Bval"),
    ],
)
def test_only_true_repeats_are_kept_together(tmp_path, caplog, sizes, fields, kept, warning):
    assert chosen(numbered(tmp_path, *sizes, **fields)) == kept
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"dim_5": "DIM_EDIT"}, "DIM_EDIT"),
        ({"dim_5_header": {"EditCondition": ["A", "B"]}}, r"conditions \(A, B\)"),
        ({"sidecar": {"EditCondition": "ON"}}, r"conditions \(ON\)"),
        ({"sidecar": {"PulseSequenceType": "MEGA-PRESS"}}, "edited sequence"),
        ({"SequenceName": "eja_svs_mpress"}, "edited sequence"),
        ({"dim_5_header": {"InversionTime": [0.3, 0.7]}}, "differ in InversionTime"),
    ],
)
def test_dynamics_that_cannot_be_sorted_are_refused_unless_called_repeats(
    tmp_path, fields, message
):
    path = numbered(tmp_path, 2, **fields)
    with pytest.raises(InputError, match=message):
        chosen(path)
    assert chosen(path, axes=["repeat"]) == [[1, 2]]


def test_unsuppressed_dynamics_are_the_water_scan_with_their_own_timing(tmp_path):
    header = {"WaterSuppressed": [False, True, True], "RepetitionTime": [10, 2, 2]}
    path = numbered(tmp_path, 3, dim_5_header=header)
    assert (chosen(path), chosen(path, water=True)) == ([[2, 3]], [[1]])
    scans = open_session(path, None, None, "press", IngestSettings())
    assert [scan.timings[0].repetition_time for scan in scans.values()] == [2, 10]


def test_a_sidecar_supplies_what_the_header_lacks(tmp_path, caplog):
    sidecar = {"EchoTime": 0.04, "RepetitionTime": 3, "FlipAngle": 70, "ChemicalShiftOffset": 3}
    sidecar |= {"ChemicalShiftReference": 2.5, "PatientName": "Doe", "SpectralWidth": 625}
    scan = open_scan(numbered(tmp_path, 1, sidecar=sidecar, EchoTime=None), HeaderSettings())
    (timing,) = scan.timings
    found = timing.echo_time, timing.repetition_time, timing.flip_angle, timing.centre_ppm
    assert found == (0.04, 2, 70, 3)
    assert scan.provenance.header == {"TxOffset": -0.5}
    assert "RepetitionTime is 2.0 in the header, but 3 in the sidecar" in caplog.text


def with_forms(path, qform_code, sform_code):
    """The qform puts the first voxel at x = 1, the sform at x = 20."""
    image = nib.load(path, mmap=False)
    for setter, x, code in ((image.set_qform, 1, qform_code), (image.set_sform, 20, sform_code)):
        setter(nib.affines.from_matvec(10 * np.eye(3), (x, 0, 0)), code)
    type(image)(np.asarray(image.dataobj), None, image.header).to_filename(path)
    return path


@pytest.mark.parametrize(("codes", "x"), [((1, 2), 1), ((1, 0), 1), ((0, 2), 20)])
def test_the_qform_places_a_scan(tmp_path, codes, x):
    scan = open_scan(with_forms(numbered(tmp_path, 1), *codes), HeaderSettings())
    assert scan.grid.affine[0, 3] == x
    check_placed({"t1w": tmp_path}, scan.provenance)


def test_a_scan_without_a_position_takes_no_anatomy(tmp_path, caplog):
    scan = open_scan(with_forms(numbered(tmp_path, 1), 0, 0), HeaderSettings())
    assert "gives no position" in caplog.text
    check_placed({}, scan.provenance)
    with pytest.raises(InputError, match="no position"):
        check_placed({"dseg": tmp_path}, scan.provenance)


@pytest.mark.parametrize(("sform_code", "x"), [(2, 20), (4, 1)])
def test_anatomy_follows_its_sform_unless_that_leads_to_a_template(tmp_path, caplog, sform_code, x):
    nib.save(nib.Nifti1Image(np.ones((2, 2, 2), np.float32), np.eye(4)), tmp_path / "t1.nii")
    assert read_grid(with_forms(tmp_path / "t1.nii", 1, sform_code)).affine[0, 3] == x
    assert "differ" in caplog.text
