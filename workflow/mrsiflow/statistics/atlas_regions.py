"""The regions of a scan's table that come from atlases: its subject's own, and the study's."""

import logging
from collections.abc import Mapping
from pathlib import Path

from mrsiflow.anatomy.standard_regions import StandardRegions, read_standard_atlas
from mrsiflow.data import Array, Grid, Quantified, Warp
from mrsiflow.priors.atlas import named_regions, read_atlas
from mrsiflow.statistics.scan_quality import in_brain

log = logging.getLogger(__name__)


def atlas_regions(
    result: Quantified, files: Mapping[str, Path], warp: Warp | None, to_anatomy: Array
) -> tuple[dict[str, Array], Array | None]:
    """Return the fractions (x, y, z) of each region by name, and that of the left hemisphere.

    `files` may hold an `atlas` and a `standard_atlas`.
    """
    grid, regions, standard_atlas = result.fit.grid, {}, files.get("standard_atlas")
    if "atlas" in files:
        regions = read_atlas(files["atlas"], Grid(grid.shape, to_anatomy @ grid.affine))
    if warp is None:
        if standard_atlas:
            log.warning("The scan is not in standard space, so it has no `standard_atlas` regions.")
        return regions, None
    standard = StandardRegions(in_brain(result), grid, warp, to_anatomy)
    if standard_atlas:
        fractions = standard.labelled(read_standard_atlas(standard_atlas))
        shared = named_regions(standard_atlas, fractions)
        regions = {name + " (subject's)" * (name in shared): part for name, part in regions.items()}
        regions |= shared
    return regions, standard.left()
