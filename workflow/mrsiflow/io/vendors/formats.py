"""Which reader opens which scanner file."""

import importlib
from pathlib import Path

from mrsiflow.config.ingest import HeaderSettings
from mrsiflow.io.raw import RawScan, reading
from mrsiflow.io.stored_scan import interpret

# The modules are imported on demand, since the libraries beneath them load slowly.
_READERS = {
    ".sdat": ("Philips SDAT/SPAR", "philips_sdat"),
    ".spar": ("Philips SDAT/SPAR", "philips_sdat"),
    ".data": ("Philips data/list", "philips_list"),
    ".list": ("Philips data/list", "philips_list"),
    ".dat": ("Siemens twix", "siemens_twix"),
    ".rda": ("Siemens RDA", "siemens_rda"),
    ".7": ("GE P", "ge_pfile"),
}
_DICOM = ("DICOM", "dicom_series")


def open_vendor(path: Path, settings: HeaderSettings, water: bool = False) -> RawScan:
    """Open a file or a DICOM folder. Of several scans in it, `water` picks the reference."""
    kind, module = _DICOM if path.is_dir() else _READERS.get(path.suffix.lower(), _DICOM)
    reader = importlib.import_module(f"{__package__}.{module}")
    with reading(path, kind):
        return interpret(path, kind, reader.read(path, water), settings, water)
