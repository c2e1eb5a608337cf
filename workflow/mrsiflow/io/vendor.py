"""Scanner formats, converted in memory by spec2nii."""

import contextlib
import io
import logging
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from mrsiflow.config.ingest import HeaderSettings
from mrsiflow.errors import InputError
from mrsiflow.io.nifti_mrs import from_nifti
from mrsiflow.io.raw import RawScan, reading

log = logging.getLogger(__name__)

Converted = tuple[list[Any], list[str]]
"""What spec2nii's converters return: images, and a name for each."""

_NAME = "scan"
# spec2nii's suffixes for the scans in one file; the water references best for scaling come first.
_MAIN = ("", "STD_0")
_REFERENCES = (
    "_quant",
    "_ref_no_ovs",
    "_rf_grads_ovs_off",
    "_vapor_ovs_rfoff",
    "_ws_ovs_off",
    "_ref",
    "_ref_ecc",
    "_rf_off",
    "STD_1",
)


def open_vendor(path: Path, settings: HeaderSettings, water: bool = False) -> RawScan:
    """Convert a file or a DICOM folder. Of several scans in it, `water` picks the reference."""
    kind, convert = _CONVERTERS.get(path.suffix.lower(), ("DICOM", _dicom))
    with reading(path, kind):
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            chosen = _choose(convert(path), water)
        log.info(f"spec2nii converted a {kind} file. {printed.getvalue()}".strip())
        # The wrapped image has the sign on disk; indexing the wrapper would conjugate.
        samples = np.asarray(chosen.image.data)
        image = nib.Nifti2Image(samples, chosen.header.get_best_affine(), chosen.header)
        return from_nifti(path, image, settings)


def _choose(converted: Converted, water: bool) -> Any:
    images, names = converted
    by_suffix = {name.removeprefix(_NAME): image for image, name in zip(images, names, strict=True)}
    wanted = (*_REFERENCES, *_MAIN) if water else _MAIN
    found = [by_suffix[suffix] for suffix in wanted if suffix in by_suffix]
    if not found and len(images) != 1:
        raise InputError(
            f"it holds {len(images)} scans ({', '.join(names)}), and none is clearly the one",
            "Convert it with spec2nii, and name one of the results.",
        )
    return (found or images)[0]


def _companion(path: Path, suffix: str) -> Path:
    for candidate in sorted(path.parent.iterdir()):
        if candidate.stem == path.stem and candidate.suffix.lower() == suffix:
            return candidate
    raise InputError(
        f"its companion {path.stem}{suffix.upper()} is missing", "Put both files in one folder."
    )


def _sdat(path: Path) -> Converted:
    from spec2nii.Philips.philips import read_sdat_spar_pair

    sdat, spar = _companion(path, ".sdat"), _companion(path, ".spar")
    return read_sdat_spar_pair(sdat, spar, None, ["DIM_DYN", None, None], _NAME, None)


def _data_list(path: Path) -> Converted:
    from spec2nii.Philips.philips_data_list import read_data_list_pair

    files = [_companion(path, suffix) for suffix in (".data", ".list", ".spar")]
    return read_data_list_pair(*files, None)


def _twix(path: Path) -> Converted:
    from mapvbvd import mapVBVD
    from spec2nii.Siemens.twixfunctions import id_sequence_type, process_twix

    twix = mapVBVD(str(path), quiet=True)
    # Adjustment scans come first in a file with several.
    twix = twix[-1] if isinstance(twix, list) else twix
    if id_sequence_type(twix.hdr) == "mrsi":
        raise InputError(
            "spec2nii reads single-voxel twix files, but not the k-space of MRSI",
            "Give the scanner's DICOM or RDA export, or k-space as NIfTI-MRS or MRD.",
        )
    overrides = {"dims": (None,) * 3, "tags": (None,) * 3}
    return process_twix(twix, _NAME, path.name, "image", overrides, True, False)


def _rda(path: Path) -> Converted:
    from spec2nii.Siemens.rda import convert_rda

    return convert_rda(path, _NAME, False)


def _pfile(path: Path) -> Converted:
    from spec2nii.GE.ge_pfile import read_pfile

    return read_pfile(path, _NAME)


def _dicom(path: Path) -> Converted:
    from importlib import import_module

    from pydicom import dcmread
    from pydicom.misc import is_dicom

    candidates = sorted(path.iterdir()) if path.is_dir() else [path]
    files = [file for file in candidates if file.is_file() and is_dicom(file)]
    if not files:
        raise InputError(
            "this is not a spectroscopy scan in a known format",
            "Give NIfTI-MRS, MRD, DICOM, Siemens .dat or .rda, Philips .SDAT or .data, or GE .7.",
        )
    maker = str(dcmread(files[0], stop_before_pixels=True).get("Manufacturer", "an unknown maker"))
    for name, module in _DICOM_MODULES.items():
        if name in maker.lower():
            return import_module(module).multi_file_dicom(files, _NAME, "DIM_DYN", False)
    raise InputError(
        f"spec2nii reads no DICOM spectra from {maker}", "Export the raw data instead."
    )


_DICOM_MODULES = {
    "siemens": "spec2nii.Siemens.dicomfunctions",
    "philips": "spec2nii.Philips.philips_dcm",
    "uih": "spec2nii.uih",
}
_CONVERTERS: dict[str, tuple[str, Callable[[Path], Converted]]] = {
    ".sdat": ("Philips SDAT/SPAR", _sdat),
    ".spar": ("Philips SDAT/SPAR", _sdat),
    ".data": ("Philips data/list", _data_list),
    ".list": ("Philips data/list", _data_list),
    ".dat": ("Siemens twix", _twix),
    ".rda": ("Siemens RDA", _rda),
    ".7": ("GE P", _pfile),
}
