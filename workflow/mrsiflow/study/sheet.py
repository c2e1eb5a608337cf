"""The sample sheet: one row for each scan."""

import csv
import difflib
import io
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from mrsiflow.config.study import SEQUENCES
from mrsiflow.errors import InputError, blaming
from mrsiflow.io.atomic import write_text
from mrsiflow.io.spreadsheet import read_spreadsheet

SCAN_COLUMNS = ("mrsi", "water", "fid")
PRIOR_COLUMNS = (
    *("t1w", "session_t1w", "gm", "wm", "csf", "lipid", "dseg", "compartments", "lesion"),
    *("fieldmap", "fieldmap_phase2", "fieldmap_magnitude"),
)
FILE_COLUMNS = (*SCAN_COLUMNS, "basis", *PRIOR_COLUMNS, "atlas")
SUBJECT_COLUMNS = ("subject", "participant_id")
LABEL = "[A-Za-z0-9+]+"
UNREGISTERED = (
    "{} may be from another session, and no T1w registers it to this one. If motion correction "
    "does not find how the head lay, tissue fractions and concentrations are wrong. Give this "
    "session's own anatomy, or both `t1w` and `session_t1w`."
)
_TISSUES = ("gm", "wm", "csf")


@dataclass(frozen=True)
class Sample:
    """One scan of one subject, and the files that belong to it."""

    subject: str
    session: str
    """Empty in a study without sessions."""
    files: Mapping[str, str]
    """Absolute paths by column."""
    sequence: str | None = None
    covariates: Mapping[str, str] = field(default_factory=dict)
    """Text as the sheet has it; empty where the value is missing."""
    problem: tuple[str, str, str] | None = None
    """Cause, fix and file, if it is known from the start that this scan cannot be processed."""
    acq: str = ""
    run: str = ""
    """With `acq`, what tells a session's scans apart; both are empty for its only scan."""
    warnings: Sequence[str] = ()
    """What was doubtful in finding its files."""

    @property
    def name(self) -> str:
        """The start of the scan's file names, such as `sub-01_ses-a` or `sub-01_acq-se_run-2`."""
        labels = {"sub": self.subject, "ses": self.session, "acq": self.acq, "run": self.run}
        return "_".join(f"{entity}-{label}" for entity, label in labels.items() if label)

    @property
    def folder(self) -> str:
        """The scan's folder within a dataset, such as `sub-01/ses-a`."""
        return f"sub-{self.subject}" + (f"/ses-{self.session}" if self.session else "")


def read_sheet(path: Path) -> list[Sample]:
    """Return the samples of a CSV, TSV or xlsx sheet, in its order."""
    rows = read_spreadsheet(path, SUBJECT_COLUMNS)
    if not rows:
        raise InputError("the sheet lists no scans", "Add a row under the header.", path)
    lines: dict[str, int] = {}
    with blaming(path):
        _check_columns(list(rows.values()))
        # Studies also record under `lesion` whether, or on which side, a subject has one.
        has_masks = _names_files("lesion", rows.values())
        columns = [name for name in FILE_COLUMNS if has_masks or name != "lesion"]
        samples = {line: _sample(row, line, path, columns) for line, row in rows.items()}
        visits = Counter(sample.folder.lower() for sample in samples.values())
        for line, sample in samples.items():
            if visits[sample.folder.lower()] > 1:
                sample = samples[line] = _told_apart(sample, line)
            # Folders that differ only in case are one folder on macOS and Windows.
            if (first := lines.setdefault(sample.name.lower(), line)) != line:
                raise InputError(
                    f"lines {first} and {line} are both {sample.name}",
                    "Remove one, or tell them apart in a 'session', 'acq' or 'run' column.",
                )
    return _with_shared_anatomy_noted(list(samples.values()))


def write_sheet(path: Path, samples: Sequence[Sample]) -> None:
    """Write a TSV that `read_sheet` reads back."""
    rows = [
        {"subject": s.subject, "session": s.session}
        | {name: label for name, label in (("acq", s.acq), ("run", s.run)) if label}
        | {"sequence": s.sequence, **s.files, **s.covariates}
        for s in samples
    ]
    text = io.StringIO()
    columns = list(dict.fromkeys(name for row in rows for name in row))
    writer = csv.DictWriter(text, columns, delimiter="\t", lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_text(path, text.getvalue())


def bare_label(text: str, entity: str) -> str:
    """Return `01` for both `01` and `sub-01`."""
    return re.sub(f"^{entity}-", "", text, flags=re.IGNORECASE)


def sequence_name(text: str) -> str | None:
    """Return our name for a pulse sequence, whatever its usual spelling, or None."""
    plain = re.sub("[^a-z]", "", text.lower())
    plain = {"semilaser": "slaser", "spinecho": "se", "pulseacquire": "fid"}.get(plain, plain)
    return plain if plain in SEQUENCES else None


def _check_columns(rows: list[dict[str, str]]) -> None:
    """Refuse a mistyped column, which would otherwise pass for a covariate."""
    known = (*SUBJECT_COLUMNS, "session", "sequence", "probseg", *FILE_COLUMNS)
    absent = [name for name in known if name not in rows[0]]
    for name in (name for name in rows[0] if name not in known):
        names_files = _names_files(name, rows)
        rivals = [other for other in absent if names_files or other != "lesion"]
        if close := difflib.get_close_matches(name, rivals, 1, 0.6 if names_files else 0.85):
            raise InputError(
                f"the column '{name}' looks like a mistyped '{close[0]}'",
                f"Rename it to '{close[0]}' or, if it is a covariate, to something less alike.",
            )
    if "mrsi" not in rows[0]:
        raise InputError("there is no column 'mrsi'", "Add it, with each metabolite scan's path.")


def _names_files(column: str, rows: Iterable[dict[str, str]]) -> bool:
    return any(re.search(r"\.[A-Za-z]{2,5}$", row.get(column, "")) for row in rows)


def _sample(row: dict[str, str], line: int, sheet: Path, file_columns: Sequence[str]) -> Sample:
    cells = dict(row)
    subject = cells.pop("subject" if "subject" in cells else "participant_id")
    subject = _label(subject, "subject", line)
    session = (text := cells.pop("session", "")) and _label(text, "session", line)
    written = cells.pop("sequence", "")
    paths = dict.fromkeys(_TISSUES, stacked) if (stacked := cells.pop("probseg", "")) else {}
    paths |= {name: text for name in file_columns if (text := cells.pop(name, ""))}
    files = {name: _locate(text, sheet.absolute().parent) for name, text in paths.items()}
    problem = None
    if "mrsi" not in files:
        problem = (f"line {line} has no 'mrsi'", "Add its path.", str(sheet))
    elif written and not sequence_name(written):
        fix = f"Use one of {', '.join(SEQUENCES)}, or leave it empty and give a 'basis' file."
        problem = (f"the sequence {written!r} in line {line} is unknown", fix, str(sheet))
    return Sample(subject, session, files, sequence_name(written), cells, problem)


def _label(text: str, column: str, line: int) -> str:
    label = bare_label(unicodedata.normalize("NFKC", text), column[:3])
    # Programs write a column of whole numbers as 1.0, and a visit may be named by its date.
    label = re.sub(r"^(\d+)\.0$|^(\d{4})-(\d\d)-(\d\d)$", r"\1\2\3\4", label)
    if not re.fullmatch(LABEL, label):
        plain = re.sub("[^A-Za-z0-9]", "", label)
        raise InputError(
            f"the {column} {label!r} in line {line} cannot be part of a BIDS file name",
            "Use the letters A to Z and digits only" + (f", as in '{plain}'." if plain else "."),
        )
    return label


def _told_apart(sample: Sample, line: int) -> Sample:
    """Make labels of `acq` and `run`. For a session's only scan they stay plain covariates."""
    cells = dict(sample.covariates)
    acq, run = ((text := cells.pop(key, "")) and _label(text, key, line) for key in ("acq", "run"))
    return replace(sample, acq=acq, run=run, covariates=cells)


def _with_shared_anatomy_noted(samples: list[Sample]) -> list[Sample]:
    """Warn where sessions share an image, which is in the right place for at most one of them."""
    sessions: dict[tuple[str, str], set[str]] = {}
    images = {
        sample.name: sample.files[column]
        for sample in samples
        for column in ("t1w", "dseg", "gm")
        if column in sample.files and "session_t1w" not in sample.files
    }
    for sample in (sample for sample in samples if sample.name in images):
        sessions.setdefault((sample.subject, images[sample.name]), set()).add(sample.session)
    return [
        replace(sample, warnings=(UNREGISTERED.format(Path(images[sample.name]).name),))
        if len(sessions.get((sample.subject, images.get(sample.name, "")), ())) > 1
        else sample
        for sample in samples
    ]


def _locate(text: str, folder: Path) -> str:
    """Return the spelling that exists, since sheets travel between Windows, macOS and Linux."""
    forward = text.replace("\\", "/")
    spellings = (text, forward, unicodedata.normalize("NFD", forward))
    paths = [folder / os.path.expanduser(spelling) for spelling in spellings]  # noqa: PTH111
    return str(next(filter(os.path.exists, paths), paths[0]))
