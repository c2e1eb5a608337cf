"""A map as a DICOM series on the slices of a reference series, whose patient and study it takes.

This is the only code that writes fields that identify a patient.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from pydicom import Dataset, FileMetaDataset, dcmread
from pydicom.errors import InvalidDicomError
from pydicom.misc import is_dicom
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid
from pydicom.valuerep import format_number_as_ds

from mrsiflow import __version__
from mrsiflow.data import Array, Volume
from mrsiflow.errors import InputError

RESEARCH = "RESEARCH USE ONLY"
_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_ONE_SERIES = "Give a folder that holds the T1-weighted series alone, as the scanner exported it."
# The standard wants the first group in every MR image, empty if unknown.
_ALWAYS = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientPosition"),
    *("StudyInstanceUID", "StudyDate", "StudyTime", "StudyID", "AccessionNumber"),
    *("ReferringPhysicianName", "FrameOfReferenceUID", "PositionReferenceIndicator"),
)
_IF_PRESENT = ("IssuerOfPatientID", "StudyDescription")
_UNKNOWN = ("ScanOptions", "MRAcquisitionType", "RepetitionTime", "EchoTime", "EchoTrainLength")
_LEVELS = 2**15 - 2
"""Some viewers take 16 bits as signed. Level 0 is kept for pixels without a value."""


@dataclass(frozen=True, eq=False)
class Slice:
    """One image of the reference series. Lengths are millimetres, in DICOM's LPS."""

    source: Dataset
    position: Array
    orientation: Array
    spacing: Array
    """Between rows, then between columns."""
    thickness: float | None

    def points(self) -> Array:
        """Return the pixels' centres (row, column, 4) in homogeneous RAS millimetres."""
        rows, columns = np.indices((self.source.Rows, self.source.Columns))[..., None]
        across, down = self.orientation.reshape(2, 3) * self.spacing[::-1, None]
        lps = self.position + rows * down + columns * across
        return np.concatenate([lps, np.ones_like(rows)], axis=-1) @ _TO_RAS


def read_reference(path: Path) -> list[Slice]:
    """Return the slices of the one image series in a folder or a multi-frame file, in order."""
    if not path.exists():
        raise InputError("there is no such file or folder", _ONE_SERIES, path)
    files = sorted(path.rglob("[!.]*")) if path.is_dir() else [path]
    slices: list[Slice] = []
    for file in (file for file in files if file.is_file() and is_dicom(file)):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # pydicom's remarks on odd values quote them.
                slices += _slices(dcmread(file, stop_before_pixels=True))
        except (InvalidDicomError, OSError, EOFError, ValueError, TypeError, KeyError) as error:
            raise InputError("this DICOM file is damaged", "Export it again.", file) from error
    if not slices:
        raise InputError("no DICOM image with a position is there", _ONE_SERIES, path)
    if (count := len({each.source.get("SeriesInstanceUID") for each in slices})) > 1:
        raise InputError(f"it holds {count} series of images", _ONE_SERIES, path)
    for needed in ("StudyInstanceUID", "FrameOfReferenceUID", "SOPClassUID", "SOPInstanceUID"):
        if not all(each.source.get(needed) for each in slices):
            cause = f"the series has no {needed}, so no viewer could match a map to it"
            raise InputError(cause, _ONE_SERIES, path)
    normal = np.cross(*slices[0].orientation.reshape(2, 3))
    by_depth = {round(float(each.position @ normal), 2): each for each in slices}
    return [by_depth[depth] for depth in sorted(by_depth)]


def sampled(image: Volume, slices: list[Slice]) -> list[Array]:
    """Return the nearest voxel's value (row, column) on each slice, and NaN outside the slab."""
    to_voxels, planes = np.linalg.inv(image.grid.affine)[:3].T, []
    for each in slices:
        index = np.rint(each.points() @ to_voxels).astype(int)
        inside = ((index >= 0) & (index < image.grid.shape)).all(axis=-1)
        planes.append(np.full(inside.shape, np.nan, np.float32))
        planes[-1][inside] = image.values[*index[inside].T]
    return planes


def write_series(
    folder: Path, planes: list[Array], slices: list[Slice], title: str, units: str, number: int
) -> None:
    """Write one MR image for each of the `slices`. Rescale slope and intercept give the values."""
    known = np.concatenate([plane[np.isfinite(plane)] for plane in planes]).astype(float)
    low, high = min(known.min(), 0), max(known.max(), 0)
    slope = float(f"{1.001 * (high - low) / _LEVELS or 1:.4g}")
    intercept = slope * (np.floor(low / slope) - 1)
    reach = float(np.percentile(np.abs(known), 99.5) or high or 1)
    shared = _series(slices[0].source, title, units, number)
    shared.RescaleSlope, shared.RescaleIntercept = _decimals([slope, intercept])
    window = [0, 2 * reach] if low < 0 else [reach / 2, reach]
    shared.WindowCenter, shared.WindowWidth = _decimals(window)
    shared.VOILUTFunction = "LINEAR_EXACT"  # The default takes a width to be 1 or more.
    folder.mkdir(parents=True)
    for index, (plane, each) in enumerate(zip(planes, slices, strict=True), 1):
        image = _image(shared, each, index)
        levels = np.where(np.isfinite(plane), np.rint((plane - intercept) / slope), 0)
        image.set_pixel_data(levels.astype(np.uint16), "MONOCHROME2", 16)
        image.add_new("PixelPaddingValue", "US", 0)
        image.save_as(folder / f"{index:04}.dcm", enforce_file_format=True)


def _slices(source: Dataset) -> Iterator[Slice]:
    """Yield a classic image's one slice, or an enhanced image's frames. Others have none."""
    shared = list(source.get("SharedFunctionalGroupsSequence", []))
    for frame in source.get("PerFrameFunctionalGroupsSequence", [Dataset()]):
        groups = [g for part in (*shared, frame) for g in part if g.VR == "SQ" and g.value]
        found = {e.keyword: e.value for part in (source, *(g[0] for g in groups)) for e in part}
        keys = ("ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing")
        if all(found.get(key) for key in (*keys, "Rows")) and "DataPointRows" not in source:
            position, orientation, spacing = (np.array(found[key], float) for key in keys)
            yield Slice(source, position, orientation, spacing, found.get("SliceThickness"))


def _series(reference: Dataset, title: str, units: str, number: int) -> Dataset:
    series, now = Dataset(), datetime.now()
    series.SpecificCharacterSet = "ISO_IR 192"
    for keyword in (*_ALWAYS, *(key for key in _IF_PRESENT if key in reference)):
        setattr(series, keyword, str(reference.get(keyword) or ""))
    for keyword in _UNKNOWN:
        setattr(series, keyword, None)
    series.SOPClassUID, series.Modality, series.BodyPartExamined = MRImageStorage, "MR", "BRAIN"
    series.SeriesInstanceUID, series.SeriesNumber = generate_uid(None), number
    series.SeriesDescription = f"{RESEARCH} {title}"[:64]
    series.ImageComments = f"{RESEARCH}, not for diagnosis. {title}. Units: {units}."
    series.DerivationDescription = "MR spectroscopic map, nearest voxel at each pixel"
    series.ImageType = ["DERIVED", "SECONDARY", "OTHER"]
    series.ScanningSequence, series.SequenceVariant = "RM", "NONE"
    series.Manufacturer, series.SoftwareVersions = "mrsiflow", __version__
    series.SeriesDate = series.ContentDate = f"{now:%Y%m%d}"
    series.SeriesTime = series.ContentTime = f"{now:%H%M%S}"
    series.BurnedInAnnotation, series.RescaleType = "NO", "US"
    return series


def _image(series: Dataset, place: Slice, number: int) -> Dataset:
    image, link = Dataset(), Dataset()
    image.update(series)
    image.file_meta = FileMetaDataset()
    image.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    image.InstanceNumber = number
    image.ImagePositionPatient = _decimals(place.position)
    image.ImageOrientationPatient = _decimals(place.orientation)
    image.PixelSpacing, image.SliceThickness = _decimals(place.spacing), place.thickness
    link.ReferencedSOPClassUID = place.source.SOPClassUID
    link.ReferencedSOPInstanceUID = place.source.SOPInstanceUID
    image.ReferencedImageSequence = [link]
    return image


def _decimals(values: Array | list[float]) -> list[str]:
    return [format_number_as_ds(float(value)) for value in values]
