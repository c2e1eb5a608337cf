"""A small two-group study in BIDS, with a difference planted in it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mrsiflow import __version__
from mrsiflow.io.atomic import write_json, write_text
from mrsiflow.simulate.design import CLINICAL, LESION, Protocol, Subject
from mrsiflow.simulate.images import write_anatomy, write_block_atlas, write_field_map
from mrsiflow.simulate.phantom import make_phantom
from mrsiflow.simulate.raw_files import write_nifti_mrs
from mrsiflow.simulate.recording import record_session
from mrsiflow.simulate.signal import Scanner

PATIENT_FACTORS = {"tNAA": 0.82}

_PROTOCOL = Protocol(matrix=(20, 22, 1), coils=4, snr=40, lipid=10, eddy_hz=4)
_SUBJECTS, _CLINICAL_INDEX, _MOVED_INDEX = 8, 7, 2
_WITH_TISSUE_MAPS = ("sub-01", "sub-02", "sub-08")
_SHAPE_MM, _MOTION = 2.0, (2.5, -2.0, 1.5, 1.0, 0.0, 2.5)
# Relative standard deviation between subjects, on top of one that all metabolites share.
_SCATTER = {"tNAA": 0.03, "tCr": 0.03, "tCho": 0.06, "Glx": 0.05, "Ins": 0.07}
_SHARED_SCATTER = 0.025
_README = """\
A study simulated by mrsiflow on the ICBM 152 template; no person was scanned.

Patients have {lower:.0%} less tNAA than controls throughout the brain, and no other metabolite
differs between the groups. sub-01 also has a lesion in the right hemisphere, which neither the
T1-weighted image nor the tissue maps show. sub-08 was scanned with a clinical protocol,
which excites only a box and filters and interpolates the images.

Only {mapped} have tissue maps; the others have just a T1-weighted image.
sub-03 moved by about 4 mm between its scan and that image. The atlas in derivatives/atlas cuts the
template into six blocks, and is not an anatomical one.
"""


def write_demo_study(folder: Path, seed: int = 0, subjects: int = _SUBJECTS) -> None:
    """Write the study. Odd-numbered subjects are patients, each matched in age to the next."""
    rng = np.random.default_rng(seed)
    ages = np.repeat(rng.integers(28, 66, subjects), 2)[:subjects] + rng.integers(-3, 4, subjects)
    rows = ["participant_id\tgroup\tage"]
    for index, age in enumerate(ages):
        label, is_patient = f"sub-{index + 1:02d}", index % 2 == 0
        subject = replace(_subject(rng, is_patient), regions=() if index else (LESION,))
        subject = replace(subject, motion=_MOTION) if index == _MOVED_INDEX else subject
        protocol = CLINICAL if index == _CLINICAL_INDEX else _PROTOCOL
        _write_subject(folder, label, replace(protocol, tilt_degrees=rng.uniform(-3, 6)), subject)
        rows.append(f"{label}\t{'patient' if is_patient else 'control'}\t{age}")
    write_text(folder / "participants.tsv", "\n".join(rows) + "\n")
    levels = {"control": "healthy", "patient": "less tNAA"}
    columns = {"group": {"Levels": levels}, "age": {"Units": "year"}}
    write_json(folder / "participants.json", columns)
    readme = _README.format(lower=1 - PATIENT_FACTORS["tNAA"], mapped=", ".join(_WITH_TISSUE_MAPS))
    write_text(folder / "README", readme)
    write_block_atlas(folder / "derivatives" / "atlas" / "blocks_dseg.nii.gz")
    _describe(folder, "Simulated MRSI study", "raw")
    _describe(folder / "derivatives" / "tissue", "Tissue probabilities", "derivative")


def _subject(rng: np.random.Generator, is_patient: bool) -> Subject:
    shared = rng.normal(1, _SHARED_SCATTER)
    planted = PATIENT_FACTORS if is_patient else {}
    return Subject(
        seed=int(rng.integers(2**31)),
        factors={
            name: shared * rng.normal(1, scatter) * planted.get(name, 1)
            for name, scatter in _SCATTER.items()
        },
        field_sd_hz=rng.uniform(3, 6),
        linewidth_hz=rng.uniform(3.5, 5),
        relaxation=True,
        shape_mm=_SHAPE_MM,
    )


def _write_subject(root: Path, label: str, protocol: Protocol, subject: Subject) -> None:
    phantom = make_phantom(protocol, subject)
    recordings = record_session(Scanner(protocol, subject, phantom), subject.seed)
    reference = {"ReferenceSignal": f"bids::{label}/mrs/{label}_mrsref.nii.gz"}
    for role, suffix, extra in (("mrsi", "mrsi", reference), ("water", "mrsref", {})):
        stem = root / label / "mrs" / f"{label}_{suffix}"
        write_nifti_mrs(stem.with_suffix(".nii.gz"), recordings[role], kspace=False)
        sidecar = _sidecar(protocol) | {"WaterSuppression": role == "mrsi"} | extra
        write_json(stem.with_suffix(".json"), sidecar)
    derived = root / "derivatives" / "tissue" / label / "anat"
    paths = {
        name: derived / f"{label}_label-{name.upper()}_probseg.nii.gz"
        for name in ("gm", "wm", "csf")
        if label in _WITH_TISSUE_MAPS
    }
    write_anatomy(paths | {"t1w": root / label / "anat" / f"{label}_T1w.nii.gz"}, phantom)
    write_field_map(f"{root / label / 'fmap' / label}_", phantom, subject.seed)


def _sidecar(protocol: Protocol) -> dict[str, Any]:
    timing = protocol.timing
    return {
        "ResonantNucleus": ["1H"],
        "SpectrometerFrequency": [timing.mhz],
        "SpectralWidth": timing.bandwidth,
        "NumberOfSpectralPoints": timing.points,
        "EchoTime": timing.echo_time,
        "RepetitionTime": timing.repetition_time,
        "FlipAngle": timing.flip_angle,
        "PulseSequenceType": str(timing.sequence).upper(),
        "MRAcquisitionType": "2D",
        "MatrixSize": list(protocol.matrix),
    }


def _describe(folder: Path, name: str, kind: str) -> None:
    made_by = [{"Name": "mrsiflow", "Version": __version__}]
    fields = {"Name": name, "BIDSVersion": "1.10.0", "DatasetType": kind, "GeneratedBy": made_by}
    write_json(folder / "dataset_description.json", fields)
