"""Indexing a BIDS folder into the rows of a sample sheet."""

import re
from pathlib import Path

from mrsiflow.errors import InputError
from mrsiflow.io.spreadsheet import read_spreadsheet
from mrsiflow.io.text import read_json
from mrsiflow.study.sheet import LABEL, SUBJECT_COLUMNS, Sample, bare_label, sequence_name

_NIFTI = r"\.nii(\.gz)?"
# For each column: the folder of its data type, and what the file's name must match.
_RAW = {
    "mrsi": ("mrs", rf"(?!.*_acq-fid_).*_(mrsi|svs){_NIFTI}"),
    "fid": ("mrs", rf".*_acq-fid_(.*_)?mrsi{_NIFTI}"),
    "water": ("mrs", rf".*_mrsref{_NIFTI}"),
    "t1w": ("anat", rf".*_T1w{_NIFTI}"),
    "fieldmap": ("fmap", rf".*_(fieldmap|phasediff|phase1){_NIFTI}"),
    "fieldmap_phase2": ("fmap", rf".*_phase2{_NIFTI}"),
    "fieldmap_magnitude": ("fmap", rf".*_magnitude1?{_NIFTI}"),
}
_DERIVED = {
    "gm": ("anat", rf"(.*_label-GM_(.*_)?probseg|.*_pve_1|c1.*){_NIFTI}"),
    "wm": ("anat", rf"(.*_label-WM_(.*_)?probseg|.*_pve_2|c2.*){_NIFTI}"),
    "csf": ("anat", rf"(.*_label-CSF_(.*_)?probseg|.*_pve_0|c3.*){_NIFTI}"),
    "atlas": ("anat", rf".*_(atlas|seg)-.*_dseg{_NIFTI}"),
}
# Tried in turn when there are no probability maps.
_LABELS = (("anat", rf"(?!.*_(atlas|seg|desc)-).*_dseg{_NIFTI}"), ("mri", r"aseg\.mgz"))
_OTHER_SPACE = re.compile("_space-(?!T1w|orig|individual)")


def index_bids(root: Path) -> list[Sample]:
    """Return one sample for each subject and session that has an `mrs` folder."""
    root = root.absolute()
    folders = sorted([*root.glob("sub-*/mrs"), *root.glob("sub-*/ses-*/mrs")])
    if not folders:
        raise InputError(
            "this folder has no sub-*/mrs or sub-*/ses-*/mrs",
            "Give the top folder of a BIDS dataset, or a sample sheet.",
            root,
        )
    participants = _covariates(root / "participants.tsv", SUBJECT_COLUMNS, "sub")
    pipelines = sorted(path for path in root.glob("derivatives/*") if path.is_dir())
    pipelines.append(root / "derivatives")
    return [_sample(root, folder.parent, pipelines, participants) for folder in folders]


def _sample(
    root: Path, folder: Path, pipelines: list[Path], participants: dict[str, dict[str, str]]
) -> Sample:
    levels = folder.relative_to(root).parts
    subject, session = (*(level[4:] for level in levels), "")[:2]
    if not re.fullmatch(LABEL, subject + session):
        raise InputError("this is no BIDS name", "Use letters and digits in labels.", folder)
    sessions = _covariates(root / levels[0] / f"{levels[0]}_sessions.tsv", ("session_id",), "ses")
    covariates = participants.get(subject, {}) | sessions.get(session, {})
    try:
        files = _files(root, levels, pipelines)
        sequence = _sequence(root, Path(files["mrsi"]))
    except InputError as error:
        problem = (error.cause, error.fix, str(error.file))
        return Sample(subject, session, {}, None, covariates, problem)
    return Sample(subject, session, files, sequence, covariates)


def _files(root: Path, levels: tuple[str, ...], pipelines: list[Path]) -> dict[str, str]:
    found = {column: _find([root], levels, *where) for column, where in _RAW.items()}
    found |= {column: _find(pipelines, levels, *where) for column, where in _DERIVED.items()}
    if not found["gm"]:
        labels = (_find(pipelines, levels, *where) for where in _LABELS)
        found["dseg"] = next(filter(None, labels), None)
    if not found["mrsi"]:
        found["mrsi"], found["fid"] = found["fid"], None
    if not found["mrsi"]:
        folder = root.joinpath(*levels, "mrs")
        raise InputError("there is no *_mrsi.nii[.gz]", "Add the scan, or check its name.", folder)
    return {column: str(path) for column, path in found.items() if path}


def _find(roots: list[Path], levels: tuple[str, ...], kind: str, pattern: str) -> Path | None:
    """Return the one matching file of the session; anatomy may also be the subject's."""
    places = [levels, levels[:1]] if kind in ("anat", "mri") else [levels]
    for place in places:
        matches = sorted(
            path
            for root in roots
            for path in root.joinpath(*place, kind).glob("[!.]*")
            if re.fullmatch(pattern, path.name) and not _OTHER_SPACE.search(path.name)
        )
        if len(matches) > 1:
            raise InputError(
                f"it is not clear whether to use this file or {matches[1]}",
                "Choose in a sample sheet; `mrsiflow init FOLDER --bids DATASET` starts one.",
                matches[0],
            )
        if matches:
            return matches[0]
    return None


def _sequence(root: Path, scan: Path) -> str | None:
    """Return the sequence that the scan's sidecar, or else the dataset's, names."""
    stem = scan.name.partition(".")[0]
    for sidecar in (scan.with_name(f"{stem}.json"), root / f"{stem.rpartition('_')[2]}.json"):
        if sidecar.exists() and (name := read_json(sidecar).get("PulseSequenceType")):
            return sequence_name(str(name))
    return None


def _covariates(path: Path, keys: tuple[str, ...], entity: str) -> dict[str, dict[str, str]]:
    if not path.exists():
        return {}
    table: dict[str, dict[str, str]] = {}
    for line, row in read_spreadsheet(path, keys).items():
        label = bare_label(row.pop(next(key for key in keys if key in row)), entity)
        if table.setdefault(label, row) != row:
            raise InputError(f"line {line} repeats {entity}-{label}", "Remove one row.", path)
    return table
