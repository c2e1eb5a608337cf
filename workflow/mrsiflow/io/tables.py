"""Tidy TSV tables, each with a JSON sidecar that describes its columns."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from mrsiflow import FORMAT_VERSION
from mrsiflow.io.atomic import write_json, write_text

MISSING = "n/a"

# pybids takes a sidecar's key with one of these names, or its plural, for the file's own entity.
_BIDS_ENTITIES = {
    *("subject", "session", "sample", "task", "acquisition", "ceagent", "staining", "tracer"),
    *("reconstruction", "direction", "run", "proc", "modality", "echo", "flip", "inv", "mt"),
    *("part", "recording", "space", "chunk", "suffix", "scans", "fmap", "datatype", "extension"),
    *("nucleus", "volume", "tracksys", "atlas", "roi", "label", "desc", "from", "to", "mode"),
    *("hemi", "res", "den", "model", "subset", "segmentation"),
}
# What a spreadsheet would run. Leading apostrophes match too, so that the escape can be undone.
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_table(
    path: str | Path, table: pd.DataFrame, columns: Mapping[str, str], **metadata: Any
) -> None:
    """Write the columns that `columns` describes, in its order, and the sidecar.

    Text that a spreadsheet would take for a formula gets a leading apostrophe.
    """
    table = table.reindex(columns=list(columns))
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map({cell: _escape(cell) for cell in table[name].unique()})
    text = table.rename(columns=_escape).to_csv(
        sep="\t", index=False, na_rep=MISSING, float_format="%.6g", lineterminator="\n"
    )
    described = {name: {"Description": description} for name, description in columns.items()}
    if entities := [name for name in columns if {name, name.removesuffix("s")} & _BIDS_ENTITIES]:
        metadata["EntityColumns"] = {name: described.pop(name) for name in entities}
    sidecar = {**described, **metadata, "FormatVersion": FORMAT_VERSION}
    write_json(Path(path).with_suffix(".json"), sidecar)
    write_text(path, text)


def read_table(path: str | Path, text: Collection[str] = ()) -> pd.DataFrame:
    """Read what `write_table` wrote. The `text` columns stay text, even if they look numeric."""
    converters = dict.fromkeys(text, _unescape)
    table = pd.read_csv(
        path, sep="\t", converters=converters, na_values=[MISSING], keep_default_na=False
    )
    return table.rename(columns=_unescape)


def _escape(cell: Any) -> Any:
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def _unescape(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
