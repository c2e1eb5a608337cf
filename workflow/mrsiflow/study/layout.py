"""The name of every file in an output folder."""

from dataclasses import dataclass
from pathlib import PurePosixPath

SUBJECT_LOG = "logs/sub-{subject}/sub-{subject}_report.log"
COMPARISON = "sub-{subject}/sub-{subject}_methods.tsv"


@dataclass(frozen=True)
class Layout:
    """Paths for one scan. With the defaults they are Snakemake patterns."""

    root: str
    folder: str = "{folder}"
    scan: str = "{scan}"

    def study(self, name: str) -> str:
        """Return a path that belongs to no one scan, such as `report.html`."""
        return str(PurePosixPath(self.root, name))

    def prefix(self, method: str) -> str:
        """Return what the names of a method's results start with."""
        return self.study(f"{self.folder}/mrs/{self.scan}_rec-{method}")

    def result(self, method: str, suffix: str) -> str:
        """Return a result, such as `mrsi.nii` or `regions.tsv`."""
        return f"{self.prefix(method)}_{suffix}"

    def work(self, name: str, method: str | None = None) -> str:
        """Return an intermediate file."""
        return self._within("work", name, method)

    def log(self, step: str, method: str | None = None) -> str:
        """Return a job's log. Its notes are beside it, as `.json`."""
        return self._within("logs", f"{step}.log", method)

    def _within(self, top: str, name: str, method: str | None) -> str:
        entity = f"rec-{method}_" if method else ""
        return self.study(f"{top}/{self.folder}/{self.scan}_{entity}{name}")
