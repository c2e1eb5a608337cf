"""A DICOM file or export folder as one scan: its frames sorted into slices and dynamics."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset, dcmread
from pydicom.misc import is_dicom
from pydicom.uid import MRSpectroscopyStorage

from mrsiflow.data import Array
from mrsiflow.errors import InputError
from mrsiflow.io.raw import reading
from mrsiflow.io.stored_scan import StoredScan, check_shape
from mrsiflow.io.vendors import dicom_siemens, dicom_standard
from mrsiflow.io.vendors.converter import NAME, beyond_us, convert
from mrsiflow.io.vendors.dicom_frames import Frame

_SIEMENS_CLASSIC, _PHILIPS_CLASSIC = "1.3.12.2.1107.5.9.1", "1.3.46.670589.11.0.0.12.1"
_MAY_VARY = (
    *("WaterSuppressed", "EditCondition", "EchoTime", "RepetitionTime"),
    *("InversionTime", "MixingTime", "ExcitationFlipAngle"),
)
# Headers round positions, and motion correction moves a voxel between its repeats.
_SAME_PLACE = 0.25
_ONE_SERIES = "Put the files of one series in a folder of their own, or name a single file."


def read(path: Path, water: bool) -> StoredScan:
    """Read the spectra in a file, or in a folder and those below it, and pass over all else."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pydicom's remarks on odd values quote them.
        datasets = _spectroscopy_files(path)
        if converter := _converter(next(iter(datasets.values()))):
            return convert(lambda: converter(list(datasets), NAME, "DIM_DYN", False), water)
        frames = []
        for file, dataset in datasets.items():
            reader = dicom_siemens if _class(dataset) == _SIEMENS_CLASSIC else dicom_standard
            with reading(file, "DICOM"):
                frames += reader.read_frames(dataset)
    return _stacked(dicom_standard.with_water_marked(frames))


def _spectroscopy_files(path: Path) -> dict[Path, Dataset]:
    """Return the one series of spectra, in the order of its instances and each once."""
    candidates = sorted(path.rglob("[!.]*")) if path.is_dir() else [path]
    files = [file for file in candidates if file.is_file() and is_dicom(file)]
    if not files:
        raise InputError(
            "this is not a spectroscopy scan in a known format",
            "Give NIfTI-MRS, MRD, DICOM, Siemens .dat or .rda, Philips .SDAT or .data, or GE .7.",
        )
    found = {}
    for file in files:
        with reading(file, "DICOM"):
            if _holds_spectra(dataset := dcmread(file, stop_before_pixels=True)):
                identity = (dataset.get("SOPInstanceUID") or file, dataset.get("InstanceNumber"))
                found[identity] = file, dataset
    if not found:
        raise InputError(
            f"none of its {len(files)} DICOM file(s) holds spectra",
            "Export the spectroscopy series itself, not its screenshots or maps.",
        )
    series = {str(dataset.get("SeriesInstanceUID")): file for file, dataset in found.values()}
    if len(series) > 1:
        examples = ", ".join(file.name for file in list(series.values())[:4])
        raise InputError(f"it holds {len(series)} series of spectra ({examples})", _ONE_SERIES)
    return dict(sorted(found.values(), key=lambda pair: int(pair[1].get("InstanceNumber") or 0)))


def _class(dataset: Dataset) -> str | None:
    return dataset.get("SOPClassUID") or dataset.file_meta.get("MediaStorageSOPClassUID")


def _holds_spectra(dataset: Dataset) -> bool:
    if _class(dataset) == _SIEMENS_CLASSIC:
        return dicom_siemens.holds_spectra(dataset)
    return _class(dataset) in (MRSpectroscopyStorage, _PHILIPS_CLASSIC)


def _converter(dataset: Dataset) -> Any:
    """Return spec2nii's converter for scans whose water or cycling only it can tell apart."""
    if "uih" in str(dataset.get("Manufacturer")).lower():
        from spec2nii.uih import multi_file_dicom
    elif "dkd" in (name := dicom_siemens.protocol_of(dataset).get("tSequenceFileName", "")) and (
        "svs" in name
    ):
        from spec2nii.Siemens.dicomfunctions import multi_file_dicom
    else:
        return None
    return multi_file_dicom


def _stacked(frames: list[Frame]) -> StoredScan:
    first = frames[0]
    if any((f.fids.shape, f.dwell) != (first.fids.shape, first.dwell) for f in frames):
        raise InputError("its frames differ in matrix, length or bandwidth", _ONE_SERIES)
    affine, slices = _slices(frames)
    kinds = [[[frame.fields.get(key) for key in _MAY_VARY] for frame in each] for each in slices]
    if any(kind != kinds[0] for kind in kinds):
        raise InputError("its slices do not have the same dynamics", "Export the whole series.")
    check_shape((*first.fids.shape[:2], len(slices), first.fids.shape[2], len(slices[0])))
    samples = np.array([[frame.fids for frame in each] for each in slices]).transpose(2, 3, 0, 4, 1)
    varying = {key: [frame.fields.get(key) for frame in slices[0]] for key in _MAY_VARY}
    fields: dict[str, Any] = first.fields | {"dim_5": "DIM_DYN", "dim_5_header": varying}
    if "AcquiredMatrix" in fields and fields["AcquiredMatrix"][2] == 1:
        fields["AcquiredMatrix"] = [*fields["AcquiredMatrix"][:2], len(slices)]
    return StoredScan(samples, affine, first.dwell, fields)


def _slices(frames: list[Frame]) -> tuple[Array | None, list[list[Frame]]]:
    """Return the stack's affine, and the frames at each of its positions."""
    affines = np.array([frame.affine for frame in frames if frame.affine is not None])
    is_image = frames[0].fids[..., 0].size > 1
    if len(affines) < len(frames) or np.linalg.matrix_rank(affines[0]) < 4:
        if is_image and len(frames) > 1:
            raise beyond_us("without positions, its slices cannot be told from repeats")
        return None, [frames]
    # In voxels of the first frame, the others may only move along the third axis.
    moves = np.linalg.solve(affines[0], affines) - np.eye(4)
    heights = moves[:, 2, 3].copy()
    moves[:, 2, 3] = 0
    if np.abs(moves).max() > _SAME_PLACE:
        raise InputError("its frames lie in different planes or places", _ONE_SERIES)
    ascending = np.sort(heights)
    levels = ascending[np.diff(ascending, prepend=-np.inf) > _SAME_PLACE]
    gaps = np.diff(levels)
    if len(gaps) and np.ptp(gaps) > 0.05 * gaps.min():
        raise InputError(
            "its slices are unevenly spaced, as when a file is missing", "Export the whole series."
        )
    stacking = np.eye(4)
    stacking[2, 2:] = (gaps.mean(), levels[0]) if len(gaps) else (1, 0)
    numbers = np.searchsorted(levels, heights, side="right") - 1
    slices = [[frames[i] for i in np.flatnonzero(numbers == n)] for n in range(len(levels))]
    return affines[0] @ stacking, slices
