from pathlib import Path

import pytest

from mrsiflow.errors import InputError
from mrsiflow.study.bids import index_bids


def dataset(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    return root


def file_names(sample):
    return {column: Path(path).name for column, path in sample.files.items()}


def test_sessions_anatomy_field_maps_and_covariates(tmp_path):
    dataset(
        tmp_path,
        "sub-01/ses-a/mrs/sub-01_ses-a_mrsi.nii.gz",
        "sub-01/ses-a/mrs/sub-01_ses-a_mrsref.nii.gz",
        "sub-01/ses-a/mrs/._sub-01_ses-a_mrsi.nii.gz",
        "sub-01/ses-a/fmap/sub-01_ses-a_phasediff.nii",
        "sub-01/ses-b/mrs/sub-01_ses-b_acq-se_mrsi.nii",
        "sub-01/ses-b/mrs/sub-01_ses-b_acq-fid_mrsi.nii",
        "sub-01/anat/sub-01_T1w.nii.gz",
        *(f"derivatives/fast/sub-01/ses-a/anat/sub-01_pve_{n}.nii.gz" for n in range(3)),
        "derivatives/prep/sub-01/ses-a/anat/sub-01_space-MNI152_label-GM_probseg.nii.gz",
        "derivatives/freesurfer/sub-01/mri/aseg.mgz",
    )
    (tmp_path / "participants.tsv").write_text("participant_id\tGroup\nsub-01\tpatient\n")
    (tmp_path / "sub-01/sub-01_sessions.tsv").write_text("session_id\tweek\nses-a\t0\nses-b\t6\n")
    (tmp_path / "mrsi.json").write_text('{"PulseSequenceType": "semi-LASER"}')
    first, second = index_bids(tmp_path)
    assert (first.name, first.folder, first.sequence) == ("sub-01_ses-a", "sub-01/ses-a", "slaser")
    assert file_names(first) == {
        "mrsi": "sub-01_ses-a_mrsi.nii.gz",
        "water": "sub-01_ses-a_mrsref.nii.gz",
        "t1w": "sub-01_T1w.nii.gz",
        "fieldmap": "sub-01_ses-a_phasediff.nii",
        "csf": "sub-01_pve_0.nii.gz",
        "gm": "sub-01_pve_1.nii.gz",
        "wm": "sub-01_pve_2.nii.gz",
    }
    assert set(second.files) == {"mrsi", "fid", "t1w", "dseg"}
    assert second.covariates == {"group": "patient", "week": "6"}


def test_entities_reach_the_names_only_to_tell_a_sessions_scans_apart(tmp_path):
    runs = (f"sub-01/mrs/sub-01_acq-se_run-{n}_mrsi.nii" for n in (1, 2))
    places = (f"sub-03/mrs/sub-03_voi-{place}_svs.nii" for place in ("acc", "pcc"))
    samples = index_bids(dataset(tmp_path, *runs, "sub-02/mrs/sub-02_acq-se_mrsi.nii", *places))
    assert [sample.name for sample in samples] == [
        *("sub-01_acq-se_run-1", "sub-01_acq-se_run-2", "sub-02"),
        *("sub-03_acq-voiacc", "sub-03_acq-voipcc"),
    ]


def test_a_folder_that_is_not_bids(tmp_path):
    with pytest.raises(InputError, match="no sub-"):
        index_bids(tmp_path)


def test_links_choose_references_and_field_maps_and_a_bad_sidecar_fails_one_scan(tmp_path):
    dataset(
        tmp_path,
        *(f"sub-01/mrs/sub-01_run-{n}_mrsi.nii" for n in (1, 2)),
        *(f"sub-01/mrs/sub-01_acq-{purpose}_mrsref.nii" for purpose in ("conc", "ecc")),
        *(f"sub-01/fmap/sub-01_acq-{name}_fieldmap.nii" for name in "ab"),
        "sub-02/mrs/sub-02_mrsi.nii",
    )
    sidecars = {
        "sub-01/fmap/sub-01_acq-a_fieldmap": '{"IntendedFor": "mrs/sub-01_run-1_mrsi.nii"}',
        "sub-01/fmap/sub-01_acq-b_fieldmap": '{"IntendedFor": ["anat/sub-01_T1w.nii"]}',
        "sub-01/mrs/sub-01_run-2_mrsi": (
            '{"ReferenceSignal": "bids::sub-01/mrs/sub-01_acq-ecc_mrsref.nii"}'
        ),
        "sub-02/mrs/sub-02_mrsi": "{",
    }
    for name, text in sidecars.items():
        (tmp_path / f"{name}.json").write_text(text)
    first, second, third = index_bids(tmp_path)
    assert file_names(first)["water"] == "sub-01_acq-conc_mrsref.nii"
    assert file_names(first)["fieldmap"] == "sub-01_acq-a_fieldmap.nii"
    assert file_names(second) == {
        "mrsi": "sub-01_run-2_mrsi.nii",
        "water": "sub-01_acq-ecc_mrsref.nii",
    }
    assert "intended for other scans" in second.warnings[0]
    assert (first.problem, second.problem) == (None, None)
    assert "not valid JSON" in third.problem[0]


def test_maps_from_another_sessions_t1w_come_with_both_images(tmp_path):
    dataset(
        tmp_path,
        "sub-01/ses-2/mrs/sub-01_ses-2_mrsi.nii",
        *(f"sub-01/ses-{n}/anat/sub-01_ses-{n}_T1w.nii" for n in (1, 2)),
        "derivatives/a/sub-01/anat/sub-01_dseg.nii",
    )
    assert "another session" in index_bids(tmp_path)[0].warnings[0]
    source = '{"Sources": ["bids:raw:sub-01/ses-1/anat/sub-01_ses-1_T1w.nii"]}'
    (tmp_path / "derivatives/a/sub-01/anat/sub-01_dseg.json").write_text(source)
    names = file_names(index_bids(tmp_path)[0])
    assert (names["t1w"], names["session_t1w"]) == ("sub-01_ses-1_T1w.nii", "sub-01_ses-2_T1w.nii")


def test_a_faulty_participants_table_or_label_does_not_stop_the_study(tmp_path):
    dataset(
        tmp_path, *(f"sub-0{n}/mrs/sub-0{n}_mrsi.nii" for n in (1, 2)), "sub-a_b/mrs/x_mrsi.nii"
    )
    (tmp_path / "participants.tsv").write_text("participant_id\tage\n01\t30\n02\t40\n02\t41\n")
    first, second = index_bids(tmp_path)
    assert (first.covariates, first.problem) == ({"age": "30"}, None)
    assert "line 4 repeats sub-02" in second.problem[0]
