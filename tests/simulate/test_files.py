import json
from dataclasses import replace

import ismrmrd
import numpy as np
import pytest
from nifti_mrs.nifti_mrs import NIFTI_MRS
from nifti_mrs.validator import validate_nifti_mrs

from mrsiflow.config.ingest import IngestSettings
from mrsiflow.imaging.resampling import resample
from mrsiflow.io.images import read_volume
from mrsiflow.io.scans import open_scan
from mrsiflow.simulate import demo
from mrsiflow.simulate.cases import CASES, write_case
from mrsiflow.simulate.design import SPIN_ECHO, Protocol, Subject
from mrsiflow.simulate.phantom import make_phantom
from mrsiflow.simulate.raw_files import write_mrd, write_nifti_mrs
from mrsiflow.simulate.recording import record_session
from mrsiflow.simulate.signal import Scanner
from mrsiflow.study.bids import index_bids
from tests.support import dense_dft, relative_error

SMALL = Protocol(
    matrix=(6, 5, 1),
    fine_matrix=(13, 11, 1),
    timing=replace(SPIN_ECHO, points=32),
    tilt_degrees=10,
    coils=3,
    repeats=2,
    water=False,
)


def record(protocol, noise_seed=0):
    scanner = Scanner(protocol, Subject(), make_phantom(protocol, Subject()))
    return record_session(scanner, noise_seed)["mrsi"]


@pytest.mark.parametrize("kspace", [False, True])
def test_nifti_mrs_is_valid_and_holds_the_samples(tmp_path, kspace):
    protocol = replace(SMALL, matrix=(6, 5, 2), fine_matrix=(13, 11, 3), echo_times=(0.02, 0.1))
    recording, path = record(protocol), tmp_path / "scan.nii.gz"
    write_nifti_mrs(path, recording, kspace)
    image = NIFTI_MRS(str(path))
    validate_nifti_mrs(image)
    assert image.dim_tags == ["DIM_COIL", "DIM_DYN", "DIM_INDIRECT_0"]
    values = image[:].conj()
    if kspace:
        values = np.fft.ifftn(np.fft.ifftshift(values, (0, 1, 2)), axes=(0, 1, 2))
        values = np.fft.fftshift(values, (0, 1, 2))
    dft = dense_dft(recording.readout.sampling.points, protocol.matrix)
    samples = np.einsum("kx,xtcre->erckt", dft, values.reshape(60, 32, 3, 2, 2))
    assert relative_error(samples, recording.samples) < 1e-5
    assert open_scan(path, IngestSettings()).timings == protocol.timings


@pytest.mark.parametrize("sampling", ["epsi", "spiral"])
def test_mrd_reads_back_through_ismrmrd(tmp_path, sampling):
    protocol, path = replace(SMALL, sampling=sampling), tmp_path / "scan.mrd"
    recording = record(protocol)
    write_mrd(path, recording)
    with ismrmrd.File(path, "r") as file:
        header, (noise, *readouts) = file["dataset"].header, file["dataset"].acquisitions[:]
    assert header.sequenceParameters.echo_spacing == pytest.approx([1.68])
    assert noise.is_flag_set(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
    readout, length = readouts[-7], recording.readout.shot_length
    shot = readout.idx.kspace_encode_step_1 * length + np.arange(length)
    expected = recording.samples[0, readout.idx.average, :, :, readout.idx.contrast][:, shot]
    np.testing.assert_array_equal(readout.data, expected)
    np.testing.assert_allclose(readout.traj, recording.readout.sampling.points[shot, :2], atol=1e-5)
    found = open_scan(path, IngestSettings()).grid
    np.testing.assert_allclose(found.affine, protocol.grid.affine, atol=1e-4)


def test_the_noise_scan_describes_the_correlated_noise():
    recording = record(replace(SMALL, matrix=(12, 12, 1), snr=1e-3))
    found = np.cov(np.moveaxis(recording.samples, 2, 0).reshape(3, -1))
    assert relative_error(found, np.cov(recording.noise)) < 0.08
    assert abs(np.corrcoef(recording.noise)[0, 1]) == pytest.approx(0.3, abs=0.05)


def test_a_case_lists_its_files_and_its_anatomy_overlays_its_truth(tmp_path):
    assert "hybrid" in CASES
    write_case("hybrid", tmp_path, seed=2)
    names, cells = (
        line.split("\t") for line in (tmp_path / "samples.tsv").read_text().splitlines()
    )
    row = dict(zip(names, cells, strict=True))
    assert len(open_scan(tmp_path / row["mrsi"], IngestSettings()).timings) == 2
    assert open_scan(tmp_path / row["fid"], IngestSettings()).grid.shape == (48, 56, 1)
    truth = read_volume(tmp_path / "truth/gm.nii.gz")
    assert (
        relative_error(resample(read_volume(tmp_path / row["gm"]), truth.grid), truth.values) < 0.1
    )


def test_the_demo_is_complete_bids_and_repeats_exactly(tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "_PROTOCOL", replace(SMALL, water=True))
    for name in "ab":
        demo.write_demo_study(tmp_path / name, subjects=2)
    files = [path for path in (tmp_path / "a").rglob("*") if path.is_file()]
    for path in files:
        assert path.read_bytes() == (tmp_path / "b" / path.relative_to(tmp_path / "a")).read_bytes()
    first, second = index_bids(tmp_path / "a")
    assert (first.covariates["group"], second.covariates["group"]) == ("patient", "control")
    assert {"mrsi", "water", "t1w", "gm", "wm", "csf", "fieldmap"} <= set(first.files)
    assert first.sequence == "se"
    sidecar = json.loads((tmp_path / "a/sub-01/mrs/sub-01_mrsi.json").read_text())
    assert (tmp_path / "a" / sidecar["ReferenceSignal"].removeprefix("bids::")).is_file()
