"""A session's T1-weighted image, tissue maps, atlas and lesion mask in a BIDS dataset."""

import re
from pathlib import Path

from mrsiflow.io.sidecars import linked_files, read_sidecar
from mrsiflow.study.bids_session import NIFTI, Session, matching, one_of
from mrsiflow.study.sheet import UNREGISTERED

_NATIVE = r"(?!.*_space-(?!T1w|orig|individual|anat|scanner))"
_T1W = rf"{_NATIVE}(?!.*_part-(?!mag)).*_T1w{NIFTI}"
# What stands for GM, WM and CSF in the names of BIDS, FSL's FAST and SPM.
_THREE_MAPS = (
    (r"(?<=_label-)GM(?=_(.*_)?probseg)", "WM", "CSF"),
    (r"(?<=_pve_)1(?=\.nii)", "2", "0"),
    (r"^c1", "c2", "c3"),
)
_STACKED_MAPS = rf"{_NATIVE}(?!.*_(label|atlas|seg)-).*_probseg{NIFTI}"
# In order of preference.
_LABELS = (
    rf"{_NATIVE}(?!.*_(atlas|seg|desc)-).*_dseg{NIFTI}",
    rf"{_NATIVE}.*_desc-(aseg|aparcaseg|tissues?)_dseg{NIFTI}",
    r"aseg\.mgz",
)
_ATLAS = rf"{_NATIVE}.*_(atlas|seg)-.*_dseg{NIFTI}"
_LESION = rf"{_NATIVE}.*_(label-L|(label|desc)-(?i:lesions?|tumou?r))_(.*_)?(mask|roi){NIFTI}"
_SOURCE_KEYS = ("Sources", "RawSources", "SpatialReference")


def find_anatomy(session: Session, named: list[Path], notes: list[str]) -> dict[str, Path | None]:
    """Return files by column. `named` are the anatomical images that the scan's sidecar names.

    `t1w` is the image that the tissue maps belong to. If that is not this session's, the session's
    own is `session_t1w`; without one, a note says that nothing registers them.
    """
    subject = session.root / session.levels[0]
    own = matching(session.root.joinpath(*session.levels, "anat"), _T1W)
    anatomies = [subject / "anat", *sorted(subject.glob("ses-*/anat"))]
    every = [file for folder in anatomies for file in matching(folder, _T1W)]
    files, shared = _derived(session, session.levels, notes), False
    if session.label and not files.keys() - {"atlas", "lesion"}:
        inherited = _derived(session, session.levels[:1], notes)
        files, shared = inherited | files, bool(inherited.keys() - files.keys())
    maps = next(iter(files.values()), None)
    sidecar = read_sidecar(maps) if maps else {}
    links = [f for key in _SOURCE_KEYS if maps for f in linked_files(maps, sidecar.get(key))]
    sources = [file for file in links if file in every]
    own = [file for file in own if file in sources] or [f for f in own if f in named] or own

    def here() -> Path | None:
        return one_of(own, notes)

    if maps is None:
        elsewhere = [file for file in named if file in every] or matching(subject / "anat", _T1W)
        if own or not elsewhere:
            if every and not own:
                notes.append("The anatomy of the subject's other sessions is not used.")
            return {"t1w": here()}
        notes.append(UNREGISTERED.format(elsewhere[-1].name))
        return {"t1w": elsewhere[-1]}
    # Maps in a session's own folder have been brought there, whatever they were made from.
    if not shared or (own and set(sources or every) <= set(own)):
        return {"t1w": here() or one_of(matching(subject / "anat", _T1W), notes)} | files
    if not every and len(list(subject.glob("ses-*"))) == 1:
        return dict(files)
    # A longitudinal pipeline keeps its own average of the sessions' images beside its maps.
    beside = matching(maps.parent, rf"{_T1W}|orig\.mgz")
    source = next(iter(beside or sources or every * (len(every) == 1)), None)
    if source and own:
        return {"t1w": source, "session_t1w": here()} | files
    notes.append(UNREGISTERED.format(maps.name))
    return {"t1w": source or here()} | files


def _derived(session: Session, levels: tuple[str, ...], notes: list[str]) -> dict[str, Path]:
    """Return a session's or a whole subject's tissue maps or labels, then its atlas and lesion."""
    top = session.root / "derivatives"
    pipelines = [top, *sorted(path for path in top.glob("*") if not path.name.startswith("sub-"))]
    places = (Path(*levels, "anat"), Path(*levels, "mri"), Path("_".join(levels), "mri"))
    candidates = dict.fromkeys(pipeline / place for pipeline in pipelines for place in places)
    folders = [folder for folder in candidates if folder.is_dir() and not _is_ours(folder, top)]

    def one(pattern: str) -> Path | None:
        return one_of([f for folder in folders for f in matching(folder, pattern)], notes)

    triples = {files[0]: files for folder in folders for files in _probability_maps(folder)}
    found: dict[str, Path] = {}
    if grey := one_of(list(triples), notes):
        found = {c: f for c, f in zip(("gm", "wm", "csf"), triples[grey], strict=True) if f}
    elif stacked := one(_STACKED_MAPS):
        found = dict.fromkeys(("gm", "wm", "csf"), stacked)
    elif labels := next(filter(None, map(one, _LABELS)), None):
        found = {"dseg": labels}
    others = {"atlas": one(_ATLAS), "lesion": one(_LESION)}
    return found | {column: file for column, file in others.items() if file}


def _probability_maps(folder: Path) -> list[tuple[Path, Path | None, Path | None]]:
    """Return each grey matter map with the WM and CSF maps that have the same name otherwise."""
    files = {file.name: file for file in matching(folder, f"{_NATIVE}.*{NIFTI}")}
    return [
        (file, files.get(re.sub(grey, white, name)), files.get(re.sub(grey, fluid, name)))
        for grey, white, fluid in _THREE_MAPS
        for name, file in files.items()
        if re.search(grey, name)
    ]


def _is_ours(folder: Path, derivatives: Path) -> bool:
    """Tell whether a folder is in mrsiflow's own results, which must not become its input."""
    return (derivatives / folder.relative_to(derivatives).parts[0] / "work/samples.json").exists()
