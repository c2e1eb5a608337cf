"""Opening a spectroscopy file of any supported format."""

from pathlib import Path

from mrsiflow.config.ingest import HeaderSettings
from mrsiflow.errors import InputError
from mrsiflow.io.mrd import open_mrd
from mrsiflow.io.nifti_mrs import open_nifti_mrs
from mrsiflow.io.raw import RawScan
from mrsiflow.io.vendors.formats import open_vendor


def open_scan(path: str | Path, settings: HeaderSettings, water: bool = False) -> RawScan:
    """Check a scan's header and length. Only some vendor formats have their samples read for this.

    `water` picks the reference from a file that holds both scans.
    """
    path = Path(path)
    if not path.exists():
        raise InputError("this file does not exist", "Check its path.", path)
    if path.is_file() and path.stat().st_size == 0:
        raise InputError("this file is empty", "Copy or export it again.", path)
    name = path.name.lower()
    if name.endswith((".nii", ".nii.gz")):
        return open_nifti_mrs(path, settings, water)
    if name.endswith((".mrd", ".h5", ".hdf5", ".ismrmrd")):
        return open_mrd(path, settings)
    return open_vendor(path, settings, water)
