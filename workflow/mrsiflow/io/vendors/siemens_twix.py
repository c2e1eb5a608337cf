"""Siemens twix: Cartesian phase-encoded MRSI as k-space, and single voxels through spec2nii."""

import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mrsiflow.data import Array, Grid, Shape
from mrsiflow.errors import InputError
from mrsiflow.io.stored_scan import StoredScan, check_shape
from mrsiflow.io.vendors.converter import NAME, Converted, beyond_us, convert
from mrsiflow.io.vendors.geometry import affine_from, box_field, doubt_orientation
from mrsiflow.io.vendors.readouts import Readouts, holding
from mrsiflow.io.vendors.siemens_protocol import gradient_directions, protocol_fields, read_protocol
from mrsiflow.io.vendors.text_header import TextHeader
from mrsiflow.io.vendors.twix_records import COUNTERS, Twix, read_twix

log = logging.getLogger(__name__)

# The product sequences' counters of the readout, phase and slice steps.
_STEPS_VB, _STEPS_LATER = ("Lin", "Phs", "Seg"), ("Seg", "Lin", "Par")
_ANY_STEPS, _REPEATS = ("Lin", "Phs", "Par", "Seg"), ("Ave", "Rep", "Set")
_ACQUIRED = ("lBaseResolution", "lPhaseEncodingLines", "lPartitions")
_SLAB, _BOX = "sSliceArray.asSlice[0]", "sSpecPara.sVoI"
# spec2nii stops if one of these is absent, as after anonymising; none affects the spectra.
_OPTIONAL = {
    "Dicom": (
        *("Manufacturer", "ManufacturersModelName", "DeviceSerialNumber", "InstitutionName"),
        *("InstitutionAddress", "tProtocolName"),
    ),
    "Meas": (
        *("PatientName", "tPatientName", "PatientPosition", "tPatientPosition", "PatientBirthDay"),
        *("flUsedPatientWeight", "tICEProgramName", "tSequenceString", "tSequenceFileName"),
    ),
    "Config": ("SequenceFileName",),
}


def read(path: Path, water: bool) -> StoredScan:
    """Read the file's last measurement."""
    twix = read_twix(path)
    protocol, records = read_protocol(twix.header), twix.records
    if np.ptp(records["points"]) or np.ptp(records["coils"]):
        raise beyond_us("its readouts differ in length or in coils")
    if not protocol:
        raise InputError("this file has no Siemens protocol", "Give a twix file (meas*.dat).")
    names = ("Read", "Phase", "Slice")
    final = np.array([max(protocol.count(f"sSpecPara.lFinalMatrixSize{n}"), 1) for n in names])
    if final.prod() > 1 and any(np.ptp(records[name]) for name in ("Lin", "Par", "Seg")):
        return _phase_encoded(path, twix, protocol, final)
    sizes = [int(records[name].max()) + 1 for name in COUNTERS]
    check_shape((1, 1, 1, int(records["points"][0]), int(records["coils"][0]), *sizes))
    stored = convert(lambda: _single_voxel(path), water)
    return replace(stored, fields={**stored.fields, **protocol_fields(protocol)})


def _single_voxel(path: Path) -> Converted:
    from mapvbvd import mapVBVD
    from spec2nii.Siemens.twixfunctions import process_svs

    twix = mapVBVD(str(path), quiet=True)
    twix = twix[-1] if isinstance(twix, list) else twix
    sizes = {f"lFinalMatrixSize{name}": 1 for name in ("Read", "Phase", "Slice")}
    for section, keys in _OPTIONAL.items():
        values = dict(twix["hdr"].get(section, {}))
        values |= {key: str(values.get(key, "")) for key in keys}
        twix["hdr"][section] = values | ({"PatientSex": 3.0, **sizes} if section == "Meas" else {})
    overrides = {"dims": (None,) * 3, "tags": (None,) * 3}
    return process_svs(twix, NAME, path.name, "image", overrides, remove_os=False, quiet=True)


def _phase_encoded(path: Path, twix: Twix, protocol: TextHeader, final: Array) -> StoredScan:
    records, encoded = twix.records, final > 1
    points, coils = int(records["points"][0]), int(records["coils"][0])
    matrix, places = [1, 1, 1], np.zeros((len(records), coils, 4), int)
    for axis, name in zip(np.flatnonzero(encoded), _step_counters(twix, encoded), strict=True):
        steps = records[name] - (records[name].min() + records[name].max() + 1) // 2
        matrix[axis] = holding(steps, protocol.count(f"sKSpace.{_ACQUIRED[axis]}"))
        places[..., axis] = steps[:, None] + matrix[axis] // 2
    places[..., 3] = np.arange(coils)
    offsets, shape = twix.offsets().ravel(), tuple(matrix)
    samples = Readouts.arrange(path, offsets, points, places.reshape(-1, 4), shape, encoded)
    dwell = protocol.number("sRXSPEC.alDwellTime[0]", 1e-9) or 0.0
    fields = _fields(protocol) | {"kSpace": encoded.tolist()}
    # Sequences that do not mark their echo top leave the middle of the readout here, as in imaging.
    if (top := int(records["echo_top"][0])) < points // 4:
        fields["AcquisitionStartTime"] = -top * dwell
    doubt_orientation("Siemens twix")
    return StoredScan(samples, _affine(protocol, shape, final), dwell, fields)


def _step_counters(twix: Twix, encoded: Array) -> list[str]:
    """Return the counter of each encoded axis."""
    varying = {name for name in COUNTERS if name not in _REPEATS and np.ptp(twix.records[name])}
    usual = [str(name) for name in np.array(_STEPS_VB if twix.is_vb else _STEPS_LATER)[encoded]]
    if varying == set(usual):
        return usual
    found = [name for name in _ANY_STEPS if name in varying]
    if not len(found) == len(varying) == len(usual):
        raise beyond_us(
            f"it counts {', '.join(sorted(varying))}, unlike one slab of Cartesian phase encoding"
        )
    log.warning(
        f"The sequence counts its phase encoding in {', '.join(found)}, unlike Siemens's own. They "
        "are taken as the readout, phase and slice directions, so the maps may be transposed."
    )
    return found


def _fields(protocol: TextHeader) -> dict[str, Any]:
    box = _volume(protocol, _BOX)
    return {
        "SpectrometerFrequency": protocol.number("sTXSPEC.asNucleusInfo[0].lFrequency", 1e-6),
        "ResonantNucleus": protocol.get("sTXSPEC.asNucleusInfo[0].tNucleus"),
        "EchoTime": protocol.number("alTE[0]", 1e-6),
        "RepetitionTime": protocol.number("alTR[0]", 1e-6),
        "ExcitationFlipAngle": protocol.number("adFlipAngleDegree[0]"),
        "Manufacturer": "Siemens",
        "SequenceName": re.split(r"[\\/]", protocol.get("tSequenceFileName", ""))[-1] or None,
        "KSpaceFilter": "none",
        "dim_5": "DIM_COIL",
        "dim_6": "DIM_DYN",
        **protocol_fields(protocol),
        **box_field(affine_from(*box) if box else None),
    }


def _affine(protocol: TextHeader, matrix: Shape, final: Array) -> Array | None:
    if not (slab := _volume(protocol, _SLAB)):
        return None
    edges, centre = slab
    # The sequence moves the Fourier origin, so that the scanner's own voxels fill the slab evenly.
    whole = affine_from(edges, centre + (final % 2 == 0) / (2 * final) @ edges)
    return Grid.around(whole[:3, 3], whole[:3, :3], matrix).affine


def _volume(protocol: TextHeader, name: str) -> tuple[Array, Array] | None:
    """Return the sides (as rows) and the centre of the slab or of the excited box."""

    def vector(prefix: str) -> Array:
        return np.array([protocol.number(prefix + axis) or 0 for axis in ("Sag", "Cor", "Tra")])

    sizes = protocol.vector(*(f"{name}.d{key}" for key in ("ReadoutFOV", "PhaseFOV", "Thickness")))
    if sizes is None or not (normal := vector(f"{name}.sNormal.d")).any():
        return None
    directions = gradient_directions(normal, protocol.number(f"{name}.dInPlaneRot") or 0)
    return np.diag(sizes) @ directions, vector(f"{name}.sPosition.d") + vector("lScanRegionPos")
