"""The sample sheet: one row for each scan."""

import csv
import difflib
import io
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mrsiflow.config.study import SEQUENCES
from mrsiflow.errors import InputError, blaming
from mrsiflow.io.atomic import write_text
from mrsiflow.io.spreadsheet import read_spreadsheet

SCAN_COLUMNS = ("mrsi", "water", "fid")
PRIOR_COLUMNS = (
    *("t1w", "gm", "wm", "csf", "lipid", "dseg", "compartments"),
    *("fieldmap", "fieldmap_phase2", "fieldmap_magnitude"),
)
FILE_COLUMNS = (*SCAN_COLUMNS, "basis", *PRIOR_COLUMNS, "atlas")
SUBJECT_COLUMNS = ("subject", "participant_id")
LABEL = "[A-Za-z0-9]+"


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

    @property
    def name(self) -> str:
        """The start of the scan's file names, such as `sub-01_ses-a`."""
        return f"sub-{self.subject}" + (f"_ses-{self.session}" if self.session else "")

    @property
    def folder(self) -> str:
        """The scan's folder within a dataset, such as `sub-01/ses-a`."""
        return self.name.replace("_", "/")


def read_sheet(path: Path) -> list[Sample]:
    """Return the samples of a CSV, TSV or xlsx sheet, in its order."""
    rows = read_spreadsheet(path, SUBJECT_COLUMNS)
    if not rows:
        raise InputError("the sheet lists no scans", "Add a row under the header.", path)
    samples: dict[str, Sample] = {}
    lines: dict[str, int] = {}
    with blaming(path):
        _check_columns(list(rows.values()))
        for line, row in rows.items():
            sample = _sample(row, line, path)
            # Folders that differ only in case are one folder on macOS and Windows.
            if (first := lines.setdefault(sample.name.lower(), line)) != line:
                raise InputError(
                    f"lines {first} and {line} are both {sample.name}",
                    "Remove one, or tell them apart in a 'session' column.",
                )
            samples[sample.name] = sample
    return list(samples.values())


def write_sheet(path: Path, samples: Sequence[Sample]) -> None:
    """Write a TSV that `read_sheet` reads back."""
    rows = [
        {"subject": s.subject, "session": s.session, "sequence": s.sequence}
        | {**s.files, **s.covariates}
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
    known = (*SUBJECT_COLUMNS, "session", "sequence", *FILE_COLUMNS)
    absent = [name for name in known if name not in rows[0]]
    for name in (name for name in rows[0] if name not in known):
        names_files = any(re.search(r"\.[A-Za-z]{2,5}$", row[name]) for row in rows)
        if close := difflib.get_close_matches(name, absent, 1, 0.6 if names_files else 0.85):
            raise InputError(
                f"the column '{name}' looks like a mistyped '{close[0]}'",
                f"Rename it to '{close[0]}' or, if it is a covariate, to something less alike.",
            )
    if "mrsi" not in rows[0]:
        raise InputError("there is no column 'mrsi'", "Add it, with each metabolite scan's path.")


def _sample(row: dict[str, str], line: int, sheet: Path) -> Sample:
    cells = dict(row)
    subject = cells.pop("subject" if "subject" in cells else "participant_id")
    subject, session = bare_label(subject, "sub"), bare_label(cells.pop("session", ""), "ses")
    for kind, label in (("subject", subject), ("session", session or "none")):
        if not re.fullmatch(LABEL, label):
            raise InputError(
                f"the {kind} {label!r} in line {line} cannot be part of a BIDS file name",
                "Use the letters A to Z and digits only.",
            )
    written = cells.pop("sequence", "")
    if written and not sequence_name(written):
        cause = f"the sequence {written!r} in line {line} is unknown"
        raise InputError(cause, f"Use one of {', '.join(SEQUENCES)}, or give a 'basis' file.")
    paths = {name: text for name in FILE_COLUMNS if (text := cells.pop(name, ""))}
    files = {name: _locate(text, sheet.absolute().parent) for name, text in paths.items()}
    problem = (
        None if "mrsi" in files else (f"line {line} has no 'mrsi'", "Add its path.", str(sheet))
    )
    return Sample(subject, session, files, sequence_name(written), cells, problem)


def _locate(text: str, folder: Path) -> str:
    """Return the spelling that exists, since sheets travel between Windows, macOS and Linux."""
    forward = text.replace("\\", "/")
    spellings = (text, forward, unicodedata.normalize("NFD", forward))
    paths = [folder / os.path.expanduser(spelling) for spelling in spellings]  # noqa: PTH111
    return str(next(filter(os.path.exists, paths), paths[0]))
