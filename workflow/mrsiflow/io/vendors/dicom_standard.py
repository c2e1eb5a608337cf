"""DICOM's MR Spectroscopy Storage, and Philips's private predecessor with the same attributes."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
from pydicom import Dataset

from mrsiflow.data import Array
from mrsiflow.io.vendors.dicom_frames import Attributes, Frame
from mrsiflow.io.vendors.geometry import affine_from, box_field, doubt_orientation
from mrsiflow.io.vendors.philips_header import angulated_box, ends_with_water
from mrsiflow.io.vendors.siemens_protocol import hamming, protocol_fields, read_protocol

log = logging.getLogger(__name__)

# Philips's private attributes.
_SAMPLES, _PER_FRAME, _MIX = (0x2005, 0x1270), (0x2005, 0x140F), (0x2005, 0x1304)
_IS_EDITED, _EDIT_ON = (0x2005, 0x1597), (0x2005, 0x1598)
_BOX_SIZE, _BOX_CENTRE = (0x1059, 0x1057, 0x1058), (0x105C, 0x105A, 0x105B)
_BOX_ANGLES = (0x1056, 0x1054, 0x1055)
_STAND_INS = {
    "SpectralWidth": (0x2005, 0x1357),
    "TransmitterFrequency": (0x2001, 0x1083),
    "ResonantNucleus": (0x2001, 0x1087),
    "EffectiveEchoTime": (0x2005, 0x1310),
}


def read_frames(dataset: Dataset) -> list[Frame]:
    """Return a file's frames, in its order."""
    shared = Attributes().merged(dataset)
    is_philips = "philips" in (shared.text("Manufacturer") or "").lower()
    if is_philips:
        _complete_philips(shared)
    content = shared.get("SpectroscopyData", shared.get(_SAMPLES))
    # DICOM's samples turn the other way than those of NIfTI-MRS.
    samples = shared.unpack(content, int(shared.number("NumberOfFrames") or 1)).conj()
    groups = (is_philips and shared.get(_PER_FRAME), shared.get("PerFrameFunctionalGroupsSequence"))
    own = [shared] * len(samples)
    for items in (items for items in groups if items and isinstance(items[0], Dataset)):
        own = [values.merged(items[n if n < len(items) else 0]) for n, values in enumerate(own)]
    is_image = samples[0, ..., 0].size > 1
    fields = _image_fields(dataset, own[0]) if is_image else {}
    frames = [
        Frame(
            fids,
            _plane(values) if is_image or not is_philips else _philips_voxel(values),
            1 / (values.number("SpectralWidth") or np.inf),
            values.fields() | fields | (_philips_kind(values) if is_philips else {}),
        )
        for fids, values in zip(samples, own, strict=True)
    ]
    if is_image:
        doubt_orientation("enhanced DICOM" if "SpectroscopyData" in shared else "classic DICOM")
        frames = _spread_out(frames, own[0])
    return frames


def with_water_marked(frames: list[Frame]) -> list[Frame]:
    """Mark a Philips series' reference: its second mix, or else the frames after the spectra."""
    mixes = np.array([frame.fields.get("Mix", np.nan) for frame in frames])
    if np.isnan(mixes).any():
        return frames
    is_water = mixes > mixes.min()
    is_announced = len(frames) == 2 and frames[0].fields["HasReference"] and _in_one_place(frames)
    if not is_water.any() and (is_announced or ends_with_water([frame.fids for frame in frames])):
        is_water[len(frames) // 2 :] = True
    marks = ({"WaterSuppressed": False, "EditCondition": None}, {"WaterSuppressed": True})
    return [
        replace(frame, fields=frame.fields | marks[not water])
        for frame, water in zip(frames, is_water, strict=True)
    ]


def _plane(values: Attributes) -> Array | None:
    steps, position = values.steps(), values.numbers("ImagePositionPatient", 3)
    return None if steps is None or position is None else affine_from(steps, position)


def _in_one_place(frames: list[Frame]) -> bool:
    return len({None if f.affine is None else f.affine.tobytes() for f in frames}) == 1


def _spread_out(frames: list[Frame], values: Attributes) -> list[Frame]:
    """Give the slices of a 3D scan their places, if the file has only that of the first."""
    first = frames[0].affine
    steps = values.number("SpectroscopyAcquisitionOutOfPlanePhaseSteps") or 1
    if first is None or steps == 1 or not _in_one_place(frames):
        return frames
    shifts = (np.eye(4) + n * np.outer([0, 0, 1, 0], [0, 0, 0, 1]) for n in range(len(frames)))
    return [replace(f, affine=first @ shift) for f, shift in zip(frames, shifts, strict=True)]


def _image_fields(dataset: Dataset, values: Attributes) -> dict[str, Any]:
    box = _slab_box(values)
    fields = values.acquired_matrix(1) | box_field(_private_box(values) if box is None else box)
    if (name := (values.text("KSpaceFiltering") or "").lower()) == "hamming":
        fields["KSpaceFilter"] = hamming(True, _hamming_width(dataset))
    elif name:
        fields["KSpaceFilter"] = name
    texts = (v for v in values.values() if isinstance(v, bytes) and b"### ASCCONV" in v)
    return fields | protocol_fields(read_protocol(next(texts, b"")))


def _hamming_width(dataset: Dataset) -> float | None:
    found: list[Any] = []

    def look(holder: Dataset, element: Any) -> None:
        if element.tag.is_private_creator and element.value == "SIEMENS MR MRS 05":
            found.append(holder.get((element.tag.group, element.tag.element << 8 | 0x02)))

    dataset.walk(look)
    width = next((element.value for element in found if element is not None), None)
    return int.from_bytes(width, "little") if isinstance(width, bytes) else width


def _slab_box(values: Attributes) -> Array | None:
    """Return the affine of the box in which three selected slabs cross."""
    slabs = [Attributes().merged(item) for item in values.get("VolumeLocalizationSequence", [])]
    keys = {"SlabOrientation": 3, "MidSlabPosition": 3, "SlabThickness": 1}
    parts: list[Any] = [[slab.numbers(*key) for slab in slabs] for key in keys.items()]
    if len(slabs) != 3 or any(value is None for part in parts for value in part):
        return None
    normals, middles, thicknesses = map(np.array, parts)
    if np.linalg.matrix_rank(normals) < 3:
        return None
    centre = np.linalg.solve(normals, (normals * middles).sum(axis=1))
    return affine_from(normals * thicknesses, centre)


def _private_box(values: Attributes) -> Array | None:
    triples = (_BOX_SIZE, _BOX_CENTRE, _BOX_ANGLES)
    parts = [[values.number((0x2005, element)) for element in triple] for triple in triples]
    is_whole = all(None not in part for part in parts) and all(parts[0])
    return angulated_box(*parts) if is_whole else None


def _philips_voxel(values: Attributes) -> Array | None:
    """Philips's image plane is not reliably that of a single voxel, so it comes last."""
    for box in (_slab_box(values), _private_box(values)):
        if box is not None:
            return box
    slabs, steps = values.get("VolumeLocalizationSequence"), values.steps()
    centre = Attributes().merged(slabs[0]).numbers("MidSlabPosition", 3) if slabs else None
    if steps is None or centre is None:
        return None
    log.warning(
        "The file describes fewer than three slabs, so the voxel's size and orientation are taken "
        "from its image plane. Check its position against the scanner's."
    )
    return affine_from(steps, centre)


def _complete_philips(values: Attributes) -> None:
    for key, private in _STAND_INS.items():
        if not values.get(key) and private in values:
            values[key] = values[private]
    for key in ("Rows", "Columns"):
        if not values.get(key):
            values[key] = values.get(f"SpectroscopyAcquisitionPhase{key}")


def _philips_kind(values: Attributes) -> dict[str, Any]:
    condition = {"1": "ON", "0": "OFF"}.get(str(values.get(_EDIT_ON)), "unknown")
    return {
        "Mix": values.number(_MIX) or 0,
        "HasReference": values.text("WaterReferencedPhaseCorrection") == "YES",
        "EditCondition": condition if values.text(_IS_EDITED) == "Y" else None,
    }
