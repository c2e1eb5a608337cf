"""A label image's regions, by name."""

from collections import Counter
from pathlib import Path

from mrsiflow.data import Array, Grid
from mrsiflow.errors import blaming
from mrsiflow.imaging.resampling import label_fractions
from mrsiflow.io.images import read_volume
from mrsiflow.priors.tissue_names import label_rows, label_table


def read_atlas(path: Path, grid: Grid) -> dict[str, Array]:
    """Return each region's fraction (x, y, z) of the voxels of `grid`."""
    with blaming(path):
        fractions = label_fractions(read_volume(path), grid)
    return named_regions(path, fractions)


def named_regions(atlas: Path, fractions: dict[int, Array]) -> dict[str, Array]:
    """Return what is keyed by an atlas's labels under their names."""
    table = label_table(atlas)
    names = _label_names(table) if table else {}
    return {names.get(label, f"label {label}"): part for label, part in fractions.items()}


def _label_names(path: Path) -> dict[int, str]:
    names = {label: row["name"] for label, row in label_rows(path).items()}
    uses = Counter(names.values())
    return {label: name if uses[name] == 1 else f"{name} {label}" for label, name in names.items()}
