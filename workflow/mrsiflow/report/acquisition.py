"""The description of a scan's acquisition, in words."""

from collections.abc import Iterable

import numpy as np

from mrsiflow.data import Acquisition
from mrsiflow.report.page import TIMES


def acquisition_facts(acquisition: Acquisition | None) -> list[tuple[str, str, str]]:
    """Return rows of what, its value, and where that is known from."""
    if acquisition is None:
        return []
    sources, box = acquisition.sources, acquisition.box
    matrix = f"{sides(acquisition.matrix)}, {acquisition.coverage} k-space"
    if acquisition.stored_matrix != acquisition.matrix:
        matrix += f"; interpolated by the scanner to {sides(acquisition.stored_matrix)}"
    rows = [
        ("Measured matrix", matrix, sources["matrix"]),
        ("Scanner's k-space filter", acquisition.filter, sources["filter"]),
        ("Nominal voxel", f"{sides(acquisition.nominal_voxel_mm)} mm", ""),
        ("Effective voxel (FWHM)", f"{sides(acquisition.effective_voxel_mm)} mm", ""),
    ]
    if box is None:
        return [*rows, ("Excited box", "none: the whole slab is excited", sources.get("box", ""))]
    edged = np.isfinite(box.size_mm)
    size = f"{sides(box.size_mm[edged])} mm, with edges {sides(box.edge_mm[edged])} mm wide"
    moves = " and ".join(f"{value:+.1f}" for value in box.mm_per_ppm[edged])
    return [
        *rows,
        ("Excited box", size, sources["box"]),
        ("Chemical-shift displacement", f"{moves} mm/ppm along its sides", sources["displacement"]),
    ]


def sides(values: Iterable[float | None]) -> str:
    """Return those of a box's sides that are known, with multiplication signs between them."""
    return TIMES.join(f"{value:.3g}" for value in values if value is not None)
