"""The record that makes a run repeatable: versions, settings and input checksums."""

import hashlib
import os
import platform
import re
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

from mrsiflow import FORMAT_VERSION, __version__
from mrsiflow.config.study import Config
from mrsiflow.errors import InputError
from mrsiflow.io.atomic import write_json, write_text
from mrsiflow.io.sidecars import sidecar_files
from mrsiflow.io.text import read_json, read_text
from mrsiflow.study.layout import Layout
from mrsiflow.study.plan import Study

_COMPANIONS = (
    ".json",
    ".tsv",
    ".spar",
    ".SPAR",
    ".sdat",
    ".SDAT",
    ".list",
    ".data",
    ".hdr",
    ".img",
)
_FIELDMAP_PARTS = ("phase2", "magnitude", "magnitude1")
_NOT_IN_BIDS = (
    *("/work", "/logs", "/group", "/bids", "/provenance.json", "*.html"),
    *("*_mrsmap.*", "*_regions.*", "*_audit.*", "*_methods.*", "*_xfm.*"),
)
_README = """Spectra, metabolite maps and statistics made by mrsiflow, for research only.

Start with report.html, or with a subject's page. Every map and table has a JSON sidecar that gives
its units or columns, and provenance.json lists the versions, settings and inputs.
"""


def with_companions(path: str) -> list[Path]:
    """Return the files that are read along with `path`: its sidecars, or a folder's contents."""
    main = Path(path)
    if main.is_dir():
        return sorted(file for file in main.rglob("*") if file.is_file())
    stem = Path(path.removesuffix(".gz"))
    candidates = [main, *(stem.with_suffix(suffix) for suffix in _COMPANIONS)]
    if parts := re.fullmatch(r"(.*)(fieldmap|phasediff|phase1)(\.nii.*)", path):
        candidates += [Path(f"{parts[1]}{part}{parts[3]}") for part in _FIELDMAP_PARTS]
        candidates.append(Path(f"{parts[1]}phase2.json"))
    candidates += [*sidecar_files(main), *sidecar_files(main, ".tsv")]
    return [file for file in dict.fromkeys(candidates) if file.exists()]


def file_stamps(paths: Iterable[str]) -> list[str]:
    """Return the name, size and date of each file and its companions."""
    return [_stamp(file) for path in paths for file in with_companions(path)]


def check_output_folder(config: Config) -> None:
    """Refuse a folder in which writing would overwrite data that this release did not make."""
    output = Path(config.output)
    path = output / "dataset_description.json"
    version = read_json(path).get("FormatVersion") if path.exists() else FORMAT_VERSION
    if not isinstance(version, int) or output.resolve() == Path(config.input or "").resolve():
        fix = f"Choose a new folder, such as {output / 'derivatives' / 'mrsiflow'}."
        raise InputError("this folder holds a dataset that mrsiflow did not write", fix, output)
    if version > FORMAT_VERSION:
        cause = f"these results have format {version}, from a later release"
        raise InputError(cause, "Upgrade mrsiflow, or choose a new folder.", output)


def write_provenance(study: Study) -> None:
    """Write `dataset_description.json` and `provenance.json`."""
    write_description(study.layout())
    write_record(study, study.layout().study("provenance.json"))


def write_description(layout: Layout) -> None:
    """Write what makes the folder a BIDS derivative. A user's own additions stay."""
    description = {
        "Name": "mrsiflow metabolite maps",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "mrsiflow", "Version": __version__}],
        "FormatVersion": FORMAT_VERSION,
    }
    ignore, readme = (Path(layout.study(name)) for name in (".bidsignore", "README"))
    listed = read_text(ignore).splitlines() if ignore.exists() else []
    write_text(ignore, "".join(f"{line}\n" for line in dict.fromkeys([*listed, *_NOT_IN_BIDS])))
    if not any(readme.parent.glob("README*")):
        write_text(readme, _README)
    write_json(layout.study("dataset_description.json"), description)


def write_record(study: Study, path: str) -> None:
    """Write the versions, the settings and the inputs' checksums."""
    files = [file for s in study.samples for p in s.files.values() for file in with_companions(p)]
    record = {
        "FormatVersion": FORMAT_VERSION,
        "Versions": _versions(),
        "Settings": study.config.model_dump(mode="json"),
        "InputSHA256": _checksums(files, Path(study.layout().study("work/checksums.json"))),
    }
    write_json(path, record)


def _stamp(file: Path) -> str:
    status = file.stat()
    return f"{file} {status.st_size} {status.st_mtime_ns}"


def _checksums(files: list[Path], cache: Path) -> dict[str, str]:
    """Hash the files, but only once for as long as they stay the same."""
    known = read_json(cache) if cache.exists() else {}
    stamps = {file: _stamp(file) for file in files if os.access(file, os.R_OK)}
    for file, stamp in stamps.items():
        if stamp not in known:
            with file.open("rb") as stream:
                known[stamp] = hashlib.file_digest(stream, "sha256").hexdigest()
    write_json(cache, known)
    return {str(file): known[stamp] for file, stamp in stamps.items()}


def _versions() -> dict[str, str]:
    needed = [line for line in metadata.requires("mrsiflow") or () if "extra ==" not in line]
    names = [re.split(r"[^\w.-]", line)[0] for line in needed]
    versions = {name: metadata.version(name) for name in names}
    return {"mrsiflow": __version__, "python": platform.python_version(), **versions}
