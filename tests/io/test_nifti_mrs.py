import gzip
import json
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nifti_mrs.nifti_mrs import NIFTI_MRS
from nifti_mrs.validator import validate_nifti_mrs

from mrsiflow import FORMAT_VERSION
from mrsiflow.config.ingest import HeaderSettings
from mrsiflow.data import Grid, Provenance, Spectra, Timing
from mrsiflow.errors import InputError
from mrsiflow.io.mrs_header import named_sequence
from mrsiflow.io.nifti_mrs import read_spectra, write_spectra
from mrsiflow.io.scans import open_scan
from tests.scan_files import MHZ, write_nifti
from tests.support import gaussian, slab

TIMING = Timing(40, 8e-4, MHZ, 3.0, 1e-3, "steam", 0.02, 1.5, 0.01, 70.0, "Müller")
CLEAN = Timing(16, 8e-4, MHZ, echo_time=0.03, repetition_time=2.0)
FIDS = gaussian(np.random.default_rng(0), 3, 2, 1, 16)


def opened(path, **settings):
    return open_scan(path, HeaderSettings(**settings))


@given(
    shape=st.tuples(st.integers(1, 5), st.integers(1, 11), st.integers(1, 3)),
    order=st.sampled_from("CF"),
    echoes=st.integers(1, 3),
    name=st.sampled_from(["a.nii", "ä b.nii.gz"]),
)
def test_spectra_come_back_as_written(tmp_path_factory, shape, order, echoes, name):
    rng, path = np.random.default_rng(0), tmp_path_factory.mktemp("spectra") / name
    grid = slab(shape, degrees=(20, -35, 80), origin=(3, -9, 14))
    record = Provenance({"Manufacturer": "Müller"}).after("filter", width=2.5, kind="hamming")
    written = [
        Spectra(
            gaussian(rng, *shape, 40).astype(np.complex64, order=order),
            grid,
            replace(TIMING, echo_time=0.02 * (echo + 1)),
            record,
        )
        for echo in range(echoes)
    ]
    write_spectra(path, written)
    for found, expected in zip(read_spectra(path), written, strict=True):
        np.testing.assert_array_equal(found.fids, expected.fids)
        np.testing.assert_allclose(found.grid.affine, grid.affine)
        assert (found.timing, found.provenance) == (expected.timing, record)


@pytest.mark.parametrize("echoes", [1, 2])
def test_the_standard_s_own_package_accepts_our_files(tmp_path, echoes):
    timing = replace(TIMING, points=16)
    spectra = Spectra(FIDS, slab((3, 2, 1)), timing, Provenance().after("step", n=np.int64(2)))
    write_spectra(tmp_path / "a.nii.gz", [spectra] * echoes)
    peer = NIFTI_MRS(tmp_path / "a.nii.gz")
    validate_nifti_mrs(peer)
    np.testing.assert_allclose(peer[:].reshape(3, 2, 1, 16, -1)[..., 0].conj(), FIDS, rtol=1e-6)
    assert peer.hdr_ext["FormatVersion"]["Value"] == FORMAT_VERSION


def test_nothing_that_identifies_a_patient_passes(tmp_path):
    private = dict.fromkeys(
        ["PatientName", "PatientDoB", "ProtocolName", "ConversionTime", "InstitutionName"], "secret"
    )
    steps = [{"Program": "other", "Method": "Apodization", "Details": "secret", "Time": "secret"}]
    path = write_nifti(
        tmp_path / "in.nii",
        FIDS,
        OriginalFile=["secret"],
        ProcessingApplied=steps,
        RxCoil="Head",
        **private,
    )
    write_spectra(tmp_path / "out.nii", read_spectra(path))
    content = (tmp_path / "out.nii").read_bytes()
    assert b"secret" not in content
    assert b"Head" in content
    assert b"Apodization" in content


@pytest.mark.parametrize(
    ("header", "warning"),
    [
        ({"EchoTime": 30}, "milliseconds"),
        ({"RepetitionTime": 2000}, "milliseconds"),
        ({"EchoTime": 30, "RepetitionTime": 2000}, "milliseconds"),
        ({"EchoTime": "0.03"}, ""),
        ({"SpectrometerFrequency": MHZ}, ""),
        ({"SpectrometerFrequency": [123_250_000]}, "in Hz"),
        ({"ResonantNucleus": "1H"}, ""),
        ({"dwell": 0.8, "unit": "msec"}, ""),
        ({"dwell": 800, "unit": "usec"}, ""),
        ({"dwell": 0.8}, "dwell time"),
        ({"dwell": 8e-4, "unit": "msec"}, "dwell time"),
        ({"dwell": 1, "SpectralWidth": 1250}, "dwell time"),
        ({"kind": nib.Nifti1Image}, ""),
    ],
)
def test_other_units_and_spellings_give_the_clean_header(tmp_path, caplog, header, warning):
    (spectra,) = read_spectra(write_nifti(tmp_path / "a.nii", FIDS, **header))
    assert spectra.timing == CLEAN
    assert warning in caplog.text if warning else not caplog.text


def test_an_fid_delay_in_milliseconds_follows_the_repetition_time(tmp_path):
    path = write_nifti(tmp_path / "a.nii", FIDS, EchoTime=0.8, RepetitionTime=200)
    assert opened(path).timings[0].echo_time == pytest.approx(8e-4)


def test_settings_supply_and_replace_header_values(tmp_path):
    missing = {"EchoTime": None, "RepetitionTime": None}
    assert opened(write_nifti(tmp_path / "a.nii", FIDS, **missing)).timings[0].echo_time is None
    path = write_nifti(tmp_path / "b.nii", FIDS, dwell=0, SpectrometerFrequency=[300.0], **missing)
    scan = opened(path, echo_time=0.03, repetition_time=2, bandwidth=1250, mhz=MHZ)
    assert scan.timings == (CLEAN,)


def test_the_centre_is_the_nominal_shift_plus_the_receiver_offset(tmp_path):
    path = write_nifti(tmp_path / "a.nii", FIDS, SpecFreqChemShift=4.7, RxOffset=-1.7)
    assert opened(path).timings[0].centre_ppm == pytest.approx(3.0)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"ResonantNucleus": ["31P"]}, "nucleus is 31P"),
        ({"SpectrometerFrequency": None}, "SpectrometerFrequency is missing"),
        ({"SpectrometerFrequency": [3.0]}, "SpectrometerFrequency is 3"),
        ({"EchoTime": "short"}, "not a number"),
        ({"EchoTime": -1}, "negative"),
        ({"dwell": 0}, "no usable dwell time"),
        ({"SpectralWidth": 2000}, "SpectralWidth is 2000"),
        ({"affine": np.full((4, 4), np.nan)}, "affine holds NaN"),
        ({"affine": np.diag([1, 1, 0, 1])}, "no volume"),
        ({"kSpace": [True, True, False]}, "not finished spectra"),
    ],
)
def test_a_bad_header_is_named(tmp_path, header, message):
    with np.errstate(all="ignore"):
        path = write_nifti(tmp_path / "a.nii", FIDS, **header)
    with pytest.raises(InputError, match=message) as caught:
        read_spectra(path)
    assert caught.value.file == path


def test_axes_are_found_in_any_order(tmp_path, rng):
    data = gaussian(rng, 3, 2, 1, 16, 2, 4, 5).astype(np.complex64)
    tags = {"dim_5": "DIM_INDIRECT_0", "dim_6": "DIM_COIL", "dim_7": "DIM_DYN"}
    series = {"EchoTime": {"start": 0.02, "increment": 0.1}}
    scan = opened(write_nifti(tmp_path / "a.nii", data, dim_5_header=series, **tags))
    assert [timing.echo_time for timing in scan.timings] == pytest.approx([0.02, 0.12])
    assert scan.nbytes == data.nbytes
    found = scan.read(slice(3, 9))[1, 4, 2]
    np.testing.assert_array_equal(found, data[..., 3:9, 1, 2, 4].reshape(6, 6))


def test_untagged_axes_take_the_standard_s_default_or_the_setting(tmp_path, rng, caplog):
    path = write_nifti(tmp_path / "a.nii", gaussian(rng, 1, 1, 1, 16, 4, 3))
    assert (opened(path).coils, opened(path).repeats) == (4, 3)
    assert "no tag" in caplog.text
    assert opened(path, axes=("repeat", "coil")).coils == 3
    with pytest.raises(InputError, match="2 axes after time"):
        opened(path, axes=("coil",))


@pytest.mark.parametrize(
    ("tag", "message"), [("DIM_EDIT", "is DIM_EDIT"), ("DIM_INDIRECT_0", "0 EchoTime value")]
)
def test_axes_that_cannot_be_used_are_named(tmp_path, rng, tag, message):
    with pytest.raises(InputError, match=message):
        opened(write_nifti(tmp_path / "a.nii", gaussian(rng, 1, 1, 1, 16, 2), dim_5=tag))


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize("share", [0, 0.005, 0.1, 0.99])
def test_a_truncated_file_is_refused_on_opening(tmp_path, rng, name, share):
    path = write_nifti(tmp_path / name, gaussian(rng, 8, 8, 1, 64))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=r"truncated|empty"):
        opened(path)


def test_gzip_in_several_members_is_not_taken_for_truncated(tmp_path):
    content = write_nifti(tmp_path / "a.nii", FIDS).read_bytes()
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(content[:900]) + gzip.compress(content[900:]))
    np.testing.assert_allclose(read_spectra(tmp_path / "a.nii.gz")[0].fids, FIDS, rtol=1e-6)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((3, 2, 1, 16), "only a header"),
        ((256, 256, 32, 4096), "only a header"),
        ((10**5, 10**5, 10**5, 16), "voxels; the limit"),
        ((2, 2, 1, 10**9), "time points; the limit"),
        ((256, 256, 256, 10**5), "gigabytes; the limit"),
    ],
)
def test_a_header_without_its_data_is_refused(tmp_path, shape, message, compress):
    header = nib.load(write_nifti(tmp_path / "a.nii", FIDS)).header
    header.set_data_shape(shape)
    path = tmp_path / ("b.nii.gz" if compress else "b.nii")
    with (gzip.open if compress else open)(path, "wb") as file:
        header.write_to(file)
    with pytest.raises(InputError, match=message):
        opened(path)


def test_other_kinds_of_file_are_named(tmp_path):
    nib.save(nib.Nifti1Image(np.ones((4, 4, 4), "f4"), np.eye(4)), tmp_path / "t1w.nii")
    nib.save(nib.Nifti1Image(np.ones((4, 4, 4, 8), "c8"), np.eye(4)), tmp_path / "bare.nii")
    cases = {"t1w.nii": "3D image", "bare.nii": "lacks the NIfTI-MRS header", "no.nii": "not exist"}
    texts = {"a.nii.gz": "NIfTI-MRS", "a.mrd": "MRD", "a.rda": "RDA", "a.txt": "known format"}
    texts |= {"a.dat": "twix", "a.7": "GE P", "a.SDAT": "a.SPAR is missing"}
    for name in texts:
        (tmp_path / name).write_text(json.dumps(texts))
    for name, message in (cases | texts).items():
        with pytest.raises(InputError, match=message):
            opened(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "sequence"),
    [
        ("%SiemensSeq%\\csi_se", "press"),
        ("svs_st", "steam"),
        ("eja_csi_sLASER", "slaser"),
        ("csi_fid", "fid"),
        ("eja_svs_mpress", None),
        ("MEGA-PRESS", None),
        ("press_or_steam", None),
        ("water suppressed", None),
    ],
)
def test_only_an_unambiguous_name_gives_a_sequence(name, sequence):
    assert named_sequence({"SequenceName": name}) == sequence


def test_a_large_image_is_read_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr("mrsiflow.io.stored_scan._SAMPLES_AT_ONCE", 1)
    fids = gaussian(np.random.default_rng(1), 3, 2, 2, 21).astype(np.complex64)
    spectra = Spectra(fids, Grid((3, 2, 2), np.eye(4)), replace(CLEAN, points=21))
    write_spectra(tmp_path / "a.nii", [spectra])
    np.testing.assert_array_equal(read_spectra(tmp_path / "a.nii")[0].fids, fids)
