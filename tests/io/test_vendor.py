import numpy as np
import pydicom
import pytest

from mrsiflow.config.ingest import HeaderSettings
from mrsiflow.errors import InputError
from mrsiflow.io.scans import open_scan
from mrsiflow.io.vendor import _choose
from tests.support import gaussian


def test_a_siemens_rda_image_keeps_its_protocol_but_not_its_patient(tmp_path, rng):
    header = dict.fromkeys(["PatientName", "PatientID", "DeviceSerialNumber"], "secret") | {
        "InstitutionName": "secret",
        "ModelName": "Prisma",
        "SoftwareVersion[0]": "E11",
        "TransmitCoil": "Body",
        "SequenceName": "csi_se",
        "Nucleus": "1H",
        "MRFrequency": "123,25",
        "VectorSize": 32,
        "DwellTime": 800,
        "PixelSpacingRow": 10,
        "PixelSpacingCol": 10,
        "SliceThickness": 15,
        **{"TE": 30, "TR": 2000, "TI": 0, "TM": 0, "FlipAngle": 90},
    }
    vectors = {"CSIMatrixSize": (4, 3, 1), "PositionVector": (0, 0, 0)}
    vectors |= {"RowVector": (1, 0, 0), "ColumnVector": (0, 1, 0)}
    header |= {f"{key}[{i}]": vector[i] for key, vector in vectors.items() for i in range(3)}
    text = "".join(f"{key}: {value}\r\n" for key, value in header.items())
    data = gaussian(rng, 1, 3, 4, 32)
    content = f">>> Begin of header <<<\r\n{text}>>> End of header <<<\r\n".encode()
    (tmp_path / "a.rda").write_bytes(content + data.tobytes())

    scan = open_scan(tmp_path / "a.rda", HeaderSettings())
    (timing,) = scan.timings
    assert (timing.dwell, timing.mhz, timing.echo_time) == (8e-4, 123.25, 0.03)
    np.testing.assert_allclose(scan.grid.field_of_view, (40, 30, 15))
    np.testing.assert_allclose(scan.read(slice(None)).ravel(), data.swapaxes(0, 2).ravel(), 1e-6)
    assert scan.provenance.header["ManufacturersModelName"] == "Prisma"
    assert "secret" not in str(scan.provenance)
    assert [path.name for path in tmp_path.iterdir()] == ["a.rda"]


@pytest.mark.parametrize(
    ("maker", "message"),
    [
        ("Acme", "no DICOM spectra from Acme"),
        ("SIEMENS", "DICOM"),
        ("Philips", "DICOM"),
        ("UIH", "DICOM"),
    ],
)
def test_a_dicom_folder_without_spectra_is_named(tmp_path, maker, message):
    image = pydicom.Dataset()
    image.Manufacturer, image.SOPClassUID = maker, pydicom.uid.MRImageStorage
    image.SOPInstanceUID = "1.2.3"
    image.save_as(
        tmp_path / "1.dcm", implicit_vr=True, little_endian=True, enforce_file_format=True
    )
    with pytest.raises(InputError, match=message) as caught:
        open_scan(tmp_path, HeaderSettings())
    assert caught.value.file == tmp_path


def test_the_right_scan_is_taken_from_a_file_with_several():
    names = ["scan_ref_ecc", "scan", "scan_ref_no_ovs"]
    assert _choose((names, names), water=False) == "scan"
    assert _choose((names, names), water=True) == "scan_ref_no_ovs"
    with pytest.raises(InputError, match="holds 2 scans"):
        _choose(([0, 1], ["scan_000", "scan_001"]), water=False)
