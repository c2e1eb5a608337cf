"""A label image's regions, by name."""

from collections import Counter
from pathlib import Path

from mrsiflow.data import Array, Grid
from mrsiflow.errors import InputError, blaming
from mrsiflow.imaging.resampling import label_fractions
from mrsiflow.io.images import read_volume
from mrsiflow.io.spreadsheet import read_spreadsheet


def read_atlas(path: Path, grid: Grid) -> dict[str, Array]:
    """Return each region's fraction (x, y, z) of the voxels of `grid`."""
    with blaming(path):
        fractions = label_fractions(read_volume(path), grid)
    table = label_table(path)
    names = _label_names(table) if table else {}
    return {names.get(label, f"label {label}"): part for label, part in fractions.items()}


def label_table(atlas: Path) -> Path | None:
    """Return the BIDS table with `index` and `name` that lies beside an atlas, if there is one."""
    table = atlas.with_name(atlas.name.removesuffix(".gz")).with_suffix(".tsv")
    return table if table.is_file() else None


def _label_names(path: Path) -> dict[int, str]:
    names = {}
    for line, row in read_spreadsheet(path, ("index",)).items():
        if not row["index"].isdecimal() or not row.get("name"):
            raise InputError(f"line {line} needs a whole `index` and a `name`", "Add them.", path)
        names[int(row["index"])] = row["name"]
    uses = Counter(names.values())
    return {label: name if uses[name] == 1 else f"{name} {label}" for label, name in names.items()}
