"""What the report rules are given: no more than each page shows, so that few of them rerun."""

from dataclasses import asdict, replace
from typing import Any

from mrsiflow.launch.provenance import file_stamps
from mrsiflow.launch.resources import estimate, scan_size
from mrsiflow.study.layout import COMPARISON, GROUP_MAPS
from mrsiflow.study.plan import Study
from mrsiflow.study.sheet import SCAN_COLUMNS, Sample

ANATOMY_COLUMNS = ("t1w", "session_t1w", "gm", "wm", "csf", "dseg")
GROUP_TABLES = ("scans", "quality", "regions", "methods", "groups")

_FOR_SUBJECT = {"output", "methods", "audit", "seed", "standard_space", "priors"}
_ONLY_FOR_GROUPS = {
    *("formula", "reference_levels", "min_subjects"),
    *("smoothing_mm", "cluster_forming_p", "permutations"),
}


class ReportJobs:
    """Makes the input, parameter and resource functions of the rules that span scans."""

    def __init__(self, study: Study) -> None:
        self.study = study

    def subject_inputs(self, wildcards: Any) -> list[str]:
        """Give every result of a subject's scans."""
        paths = []
        for sample in self.study.by_subject[wildcards.subject]:
            config, layout = self.study.config_for(sample), self.study.layout(sample)
            paths.append(layout.work("priors.h5"))
            for method in config.methods:
                paths += [
                    layout.work("quantified.h5", method),
                    layout.result(method, "regions.tsv"),
                ]
                paths += [layout.result(method, "audit.tsv")] * config.audit
                paths += [layout.work("standard.h5", method)] * self.study.in_standard_space(sample)
        return paths

    def subject_settings(self, wildcards: Any) -> dict[str, Any]:
        """Give the settings that a subject's page depends on."""
        config = self.study.config_for(self.study.by_subject[wildcards.subject][0])
        settings = config.model_dump(mode="json", include=_FOR_SUBJECT)
        statistics = config.statistics.model_dump(mode="json", exclude=_ONLY_FOR_GROUPS)
        return settings | {"statistics": statistics}

    def subject_samples(self, wildcards: Any) -> list[dict[str, Any]]:
        """Give a subject's rows of the sheet, with no files but the anatomy."""
        return [asdict(_with_anatomy(s)) for s in self.study.by_subject[wildcards.subject]]

    def subject_stamps(self, wildcards: Any) -> list[str]:
        """Give the sizes and dates of a subject's anatomy."""
        samples = map(_with_anatomy, self.study.by_subject[wildcards.subject])
        return file_stamps(path for sample in samples for path in sample.files.values())

    def subject_mem_mb(self, wildcards: Any, attempt: int) -> int:
        """Give room for the anatomy and one scan's maps from every method; doubled on a retry."""
        samples = self.study.by_subject[wildcards.subject]
        config = self.study.config_for(samples[0])
        sizes = [scan_size(*map(sample.files.get, SCAN_COLUMNS)) for sample in samples]
        largest = max(sizes, key=lambda size: size.image_mb)
        needs = [
            estimate("regions", method, largest, config).memory_mb for method in config.methods
        ]
        shared = estimate("regions", None, largest, config).memory_mb
        return (shared + sum(each - shared for each in needs)) * 2 ** (attempt - 1)

    def standard_maps(self) -> list[str]:
        """Give the maps in standard space, and the digests that mark their scans as finished."""
        return [
            self.study.layout(sample).work(name, method)
            for sample in filter(self.study.in_standard_space, self.study.samples)
            for method in self.study.config_for(sample).methods
            for name in ("standard.h5", "digest.h5")
        ]

    def study_inputs(self) -> list[str]:
        """Give the small files that the study's tables are made from."""
        layout = self.study.layout()
        return [
            *[layout.study(GROUP_MAPS)] * self.study.has_group_maps,
            *(layout.study(COMPARISON.format(subject=name)) for name in self.study.by_subject),
            *(
                self.study.layout(sample).work("digest.h5", method)
                for sample in self.study.samples
                for method in self.study.config_for(sample).methods
            ),
        ]


def _with_anatomy(sample: Sample) -> Sample:
    return replace(sample, files={c: p for c, p in sample.files.items() if c in ANATOMY_COLUMNS})
