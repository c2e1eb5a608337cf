"""Which of a subject's scans share a T1w. The first of them lends its name to the shared jobs."""

from collections.abc import Sequence

from mrsiflow.study.sheet import Sample


def has_tissue_maps(sample: Sample) -> bool:
    """Tell whether the user gave tissue maps, which take precedence over the T1w's."""
    return "gm" in sample.files or "dseg" in sample.files


def shared_steps(sample: Sample, scans: Sequence[Sample], standard: bool) -> dict[str, Sample]:
    """Return the steps that a scan needs of its T1w, each with the first of `scans` to need it."""
    files, steps = sample.files, {}
    if "t1w" in files and (standard or "session_t1w" in files or not has_tissue_maps(sample)):
        alike = [scan for scan in scans if _source(scan) == _source(sample)]
        steps["anatomy"] = alike[0]
        if own := files.get("session_t1w"):
            steps["session"] = next(s for s in alike if s.files.get("session_t1w") == own)
    return steps


def anatomy_name(owner: Sample, scans: Sequence[Sample]) -> str:
    """Return the session's name, or the scan's if the session has several T1w images."""
    sources = {_source(s) for s in scans if s.folder == owner.folder and "t1w" in s.files}
    return owner.name if len(sources) > 1 else owner.folder.replace("/", "_")


def _source(sample: Sample) -> tuple[str | None, bool]:
    return sample.files.get("t1w"), has_tissue_maps(sample)
