"""What each job is given, looked up by scan. Rules pass these methods as their functions."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol

from mrsiflow import FORMAT_VERSION, __version__
from mrsiflow.config.base import Settings
from mrsiflow.launch.provenance import file_stamps
from mrsiflow.launch.resources import Needs, estimate, scan_size
from mrsiflow.study.plan import Study, file_problems
from mrsiflow.study.sheet import Sample

_PLAIN_PATH = re.compile(r"[\w./+-]+")


class Wildcards(Protocol):
    """The part of a job's identity that is read here."""

    scan: str
    run_entity: str

    def get(self, key: str, default_value: Any = None) -> Any:
        """Return a wildcard that only some rules have."""


class Jobs:
    """Makes the input, parameter and resource functions of the per-scan rules."""

    def __init__(self, study: Study) -> None:
        self.study = study

    def sample(self, wildcards: Wildcards) -> Sample:
        """Return the job's scan."""
        return self.study.by_name[wildcards.scan + wildcards.run_entity]

    def files(self, columns: Sequence[str]) -> Callable[[Wildcards], dict[str, str]]:
        """Give the scan's paths in some of the sheet's columns."""
        return lambda wildcards: {
            column: path
            for column, path in self.sample(wildcards).files.items()
            if column in columns
        }

    def inputs(self, columns: Sequence[str]) -> Callable[[Wildcards], list[str]]:
        """Give those of `files` that can be declared as inputs.

        A missing one would stop the whole study. Snakemake takes braces for a wildcard, and puts
        inputs into a cluster job's shell command. `stamps` covers those that are left out.
        """
        files = self.files(columns)
        return lambda wildcards: [
            path
            for path in files(wildcards).values()
            if _PLAIN_PATH.fullmatch(path) and Path(path).exists()
        ]

    def stamps(self, columns: Sequence[str]) -> Callable[[Wildcards], list[str]]:
        """Give sizes and dates, so that a changed sidecar or a restored older file reruns too."""
        files = self.files(columns)
        return lambda wildcards: file_stamps(files(wildcards).values())

    def setting_stamps(self, group: str) -> Callable[[Wildcards], list[str]]:
        """Give the sizes and dates of the files that a group of settings names."""

        def stamp(wildcards: Wildcards) -> list[str]:
            values = self.study.config_for(self.sample(wildcards)).section(group).model_dump()
            items = (i for v in values.values() for i in (v if isinstance(v, tuple) else (v,)))
            return file_stamps(str(item) for item in items if isinstance(item, Path))

        return stamp

    def problem(self, wildcards: Wildcards) -> tuple[str, ...]:
        """Give the arguments of an `InputError` if the scan is known to be unusable."""
        return next((error.args for error in file_problems(self.sample(wildcards))), ())

    def settings(self, *keys: str) -> Callable[[Wildcards], dict[str, Any]]:
        """Give only the named settings, so that changing others does not rerun the job."""

        def select(wildcards: Wildcards) -> dict[str, Any]:
            config = self.study.config_for(self.sample(wildcards))
            groups = {key for key in keys if isinstance(getattr(config, key), Settings)}
            values = config.model_dump(mode="json", include=set(keys) - groups)
            return values | {
                key: config.section(key).model_dump(mode="json") for key in sorted(groups)
            }

        return select

    @property
    def version(self) -> str:
        """Changes with every release, which reruns the study from its inputs."""
        return f"{__version__}/{FORMAT_VERSION}"

    def threads(self, step: str, method: str | None = None) -> Callable[[Wildcards], int]:
        """Give the threads that the step can put to use on this scan."""
        return lambda wildcards: self._needs(step, method, wildcards).threads

    def mem_mb(self, step: str, method: str | None = None) -> Callable[[Wildcards, int], int]:
        """Give the memory, doubled on each retry."""
        return lambda wildcards, attempt: (
            self._needs(step, method, wildcards).memory_mb * 2 ** (attempt - 1)
        )

    def runtime(self, step: str, method: str | None = None) -> Callable[[Wildcards, int], int]:
        """Give the minutes, doubled on each retry."""
        return lambda wildcards, attempt: (
            self._needs(step, method, wildcards).minutes * 2 ** (attempt - 1)
        )

    def _needs(self, step: str, method: str | None, wildcards: Wildcards) -> Needs:
        sample = self.sample(wildcards)
        size = scan_size(*(sample.files.get(column) for column in ("mrsi", "water", "fid")))
        return estimate(
            step, method or wildcards.get("method"), size, self.study.config_for(sample)
        )
