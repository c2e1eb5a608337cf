"""Where the files of one session of a BIDS dataset are."""

import re
from dataclasses import dataclass
from pathlib import Path

NIFTI = r"\.nii(\.gz)?"


@dataclass(frozen=True)
class Session:
    """One visit of one subject."""

    root: Path
    levels: tuple[str, ...]
    """Its folders, such as `("sub-01", "ses-a")`; only the first in a study without sessions."""

    @property
    def subject(self) -> str:
        """The subject's label."""
        return self.levels[0].removeprefix("sub-")

    @property
    def label(self) -> str:
        """The session's label, or nothing."""
        return "".join(self.levels[1:]).removeprefix("ses-")

    def images(self, datatype: str, suffixes: str) -> list[Path]:
        """Return the session's raw images whose suffix matches a regular expression."""
        return matching(self.root.joinpath(*self.levels, datatype), rf".*_({suffixes}){NIFTI}")


def one_of(files: list[Path], notes: list[str]) -> Path | None:
    """Return the last of some equally fitting files, since a repeat usually replaces a scan."""
    if len(files) > 1:
        shown = [file.name if files[0].name != files[1].name else str(file) for file in files]
        notes.append(
            f"{shown[-1]} is used, but {shown[-2]} fits as well. To choose, start a sample "
            "sheet with `mrsiflow init FOLDER --bids DATASET`."
        )
    return files[-1] if files else None


def matching(folder: Path, pattern: str) -> list[Path]:
    """Return the visible files of a folder whose whole name matches; of x.nii and x.nii.gz, one."""
    files = sorted(file for file in folder.glob("[!.]*") if re.fullmatch(pattern, file.name))
    return list({file.name.removesuffix(".gz"): file for file in files}.values())
