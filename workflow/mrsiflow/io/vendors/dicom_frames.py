"""A DICOM file's frames, and the attributes that apply to each, wherever the file keeps them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydicom import Dataset

from mrsiflow.data import Array
from mrsiflow.errors import InputError
from mrsiflow.io.stored_scan import check_shape
from mrsiflow.io.vendors.converter import beyond_us
from mrsiflow.io.vendors.geometry import plane_steps

# Sequences whose items describe other frames, other images or slabs.
_NOT_MERGED = ("PerFrame", "Referenced", "Source", "VolumeLocalization", "MRSpatialSaturation")


@dataclass(frozen=True, eq=False)
class Frame:
    """One slice of one dynamic."""

    fids: Array
    """(x, y, time)"""
    affine: Array | None
    dwell: float
    fields: dict[str, Any]


class Attributes(dict[Any, Any]):
    """Values by DICOM keyword, or by (group, element) if they are private."""

    def merged(self, dataset: Dataset) -> "Attributes":
        """Return these values, replaced by those of a data set and of the sequences in it."""
        result = Attributes(self)
        for element in sorted(dataset, key=lambda element: not element.is_private):
            if element.VR == "SQ" and element.value and not element.keyword.startswith(_NOT_MERGED):
                result = result.merged(element.value[0])
        for element in dataset:
            if not element.is_empty:
                result[element.keyword or (element.tag.group, element.tag.element)] = element.value
        return result

    def numbers(self, key: Any, count: int) -> Array | None:
        """Return exactly `count` finite numbers, or None."""
        try:
            values = np.array(self[key], float).ravel()
        except (KeyError, TypeError, ValueError):
            return None
        return values[:count] if len(values) >= count and np.isfinite(values).all() else None

    def number(self, *keys: Any, factor: float = 1) -> float | None:
        """Return the first of some values that is there, times `factor`."""
        found = (values[0] for key in keys if (values := self.numbers(key, 1)) is not None)
        return next((float(f"{value * factor:.15g}") for value in found), None)

    def text(self, *keys: Any) -> str | None:
        """Return the first of some values that is there."""
        value = next((self[key] for key in keys if key in self), None)
        if value is None or isinstance(value, bytes):
            return None
        return value if isinstance(value, str) else " ".join(map(str, np.ravel(value)))

    def steps(self) -> Array | None:
        """Return a voxel's sides as rows, in LPS millimetres."""
        orientation = self.numbers("ImageOrientationPatient", 6)
        spacing, thickness = self.numbers("PixelSpacing", 2), self.number("SliceThickness")
        if orientation is None or spacing is None or not thickness:
            return None
        return plane_steps(orientation, spacing, thickness)

    def fields(self) -> dict[str, Any]:
        """Return the protocol under NIfTI-MRS's names."""
        return {
            "SpectrometerFrequency": self.number("TransmitterFrequency", "ImagingFrequency"),
            "ResonantNucleus": self.text("ResonantNucleus", "ImagedNucleus"),
            "EchoTime": self.number("EffectiveEchoTime", "EchoTime", factor=1e-3),
            "RepetitionTime": self.number("RepetitionTime", factor=1e-3),
            "MixingTime": self.number("MixingTime", factor=1e-3),
            "InversionTime": self.number("InversionTimes", "InversionTime", factor=1e-3) or None,
            "ExcitationFlipAngle": self.number("FlipAngle"),
            "Manufacturer": self.text("Manufacturer"),
            "ManufacturersModelName": self.text("ManufacturerModelName"),
            "SoftwareVersions": self.text("SoftwareVersions"),
            "TxCoil": self.text("TransmitCoilName", "TransmittingCoil"),
            "RxCoil": self.text("ReceiveCoilName", "ReceivingCoil", "ImaCoilString"),
            "SequenceName": self.text("PulseSequenceName", "SequenceName"),
            "ProtocolName": self.text("ProtocolName"),
        }

    def acquired_matrix(self, slices: int) -> dict[str, Any]:
        """Return the header field with the number of phase-encoding steps, if they are given."""
        names = ("PhaseColumns", "PhaseRows", "OutOfPlanePhaseSteps")
        counts = [int(self.number(f"SpectroscopyAcquisition{name}") or 0) for name in names]
        counts[2] = counts[2] if counts[2] > 1 else slices
        return {"AcquiredMatrix": counts} if min(counts) > 0 else {}

    def unpack(self, content: Any, frames: int | None) -> Array:
        """Return the samples as (frame, x, y, time); `frames` is None if only their size tells."""
        if self.text("SignalDomainColumns") == "FREQUENCY":
            raise beyond_us("it holds spectra that the console has processed, not FIDs")
        if self.text("DataRepresentation") not in (None, "COMPLEX"):
            raise beyond_us("its samples are not complex")
        if content is None:
            raise InputError("the file ends before its samples", "Copy or export it again.")
        content = content if isinstance(content, bytes) else np.array(content, "<f4").tobytes()
        columns, rows = (int(self.number(key) or 1) for key in ("Columns", "Rows"))
        points = self.number("DataPointColumns", "SpectroscopyAcquisitionDataColumns")
        shape = (rows, columns, int(points or len(content) // (8 * rows * columns * (frames or 1))))
        check_shape((columns, rows, 1, shape[2], frames or 1))
        found, rest = divmod(len(content), 8 * math.prod(shape))
        if rest or found < (frames or 1):
            raise InputError(
                f"the file is truncated or damaged: its {len(content):,} bytes of samples are not "
                f"{frames or 'whole'} frames of {' x '.join(map(str, shape))}",
                "Copy or export it again.",
            )
        return np.frombuffer(content, "<c8").reshape(found, *shape).swapaxes(1, 2)
