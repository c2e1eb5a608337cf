"""One scan's values by tissue and atlas region."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mrsiflow.data import Array, Quantified, Tissue
from mrsiflow.statistics.scan_quality import in_brain, usable

MEASURES = ("molar", "molal", "ratio")
TISSUE_REGIONS = ("brain", "GM", "WM", "pure GM", "pure WM")

REGION_COLUMNS = {
    "region": "brain; GM or WM, the voxels that are mostly that tissue; pure GM or pure WM, by "
    "regression on the grey-matter share; or an atlas label",
    "metabolite": "Metabolite or sum of metabolites",
    "measure": "ratio (to tCr), molar (mmol/L) or molal (mmol/kg)",
    "mean": "Mean of the voxels that pass the quality criteria, weighted by their share in the "
    "region; for pure tissue, the regression line's end",
    "sd": "Standard deviation of those voxels; for pure tissue, around the line",
    "median": "Weighted median of those voxels",
    "voxels": "Number of those voxels",
    "coverage": "Their share of the region's fitted brain voxels, from 0 to 1",
}

_FEWEST_FOR_REGRESSION = 10
_LEAST_SHARE_SD = 0.05


@dataclass(frozen=True, eq=False)
class _Region:
    name: str
    voxels: Array
    """Indices into the brain voxels."""
    weights: Array


def regional_values(
    result: Quantified, atlas: Mapping[str, Array], tissue_fraction: float
) -> pd.DataFrame:
    """Return `REGION_COLUMNS`. `atlas` gives each named region's fraction (x, y, z) of a voxel."""
    brain = in_brain(result)
    good = usable(result)[brain]
    share = None if result.tissue is None else _grey_share(result.tissue)[brain]
    fractions: dict[str, Array] = {"brain": np.ones(len(good))}
    if share is not None:
        fractions["GM"] = share >= tissue_fraction
        fractions["WM"] = 1 - share >= tissue_fraction
    tissues = _regions(fractions.items())
    labels = _regions((_distinct(name), fraction[brain]) for name, fraction in atlas.items())
    rows = []
    for measure, metabolite, values in _measured(result):
        kept = np.where(good & np.isfinite(values[brain]), values[brain], np.nan).astype(float)
        found = [_average(kept, region) for region in tissues]
        found += [] if share is None else _pure_tissue(kept, share)
        found += [_average(kept, region) for region in labels]
        rows += [row | {"metabolite": metabolite, "measure": measure} for row in found]
    return pd.DataFrame(rows).reindex(columns=list(REGION_COLUMNS))


def _measured(result: Quantified) -> Iterator[tuple[str, str, Array]]:
    for measure in MEASURES:
        for metabolite, values in result.maps.get(measure, {}).items():
            if (measure, metabolite) != ("ratio", "tCr"):
                yield measure, metabolite, values


def _distinct(name: str) -> str:
    return f"{name} (atlas)" if name in TISSUE_REGIONS else name


def _regions(fractions: Iterable[tuple[str, Array]]) -> list[_Region]:
    return [
        _Region(name, np.flatnonzero(weights), weights[weights != 0].astype(float))
        for name, weights in fractions
        if weights.any()
    ]


def _grey_share(tissue: Tissue) -> Array:
    """Return GM / (GM + WM), and NaN where the voxel's brain is mostly CSF."""
    solid = tissue.gm + tissue.wm
    return tissue.gm / np.where(solid > tissue.csf, solid, np.nan)


def _average(values: Array, region: _Region) -> dict[str, object]:
    known = np.isfinite(values[region.voxels])
    kept, weights = values[region.voxels[known]], region.weights[known]
    row = {"region": region.name, "voxels": len(kept)}
    row["coverage"] = weights.sum() / region.weights.sum()
    if len(kept):
        weights, order = weights / weights.sum(), np.argsort(kept)
        midpoints = np.cumsum(weights[order]) - weights[order] / 2
        row |= {"mean": weights @ kept, "median": np.interp(0.5, midpoints, kept[order])}
    if len(kept) > 1:
        row["sd"] = np.sqrt(weights @ (kept - weights @ kept) ** 2 / (1 - weights @ weights))
    return row


def _pure_tissue(values: Array, share: Array) -> list[dict[str, object]]:
    """Extrapolate a straight line through value against grey share to shares of 1 and 0."""
    known = np.isfinite(values) & np.isfinite(share)
    x, y = share[known].astype(float), values[known]
    if len(x) < _FEWEST_FOR_REGRESSION or x.std() < _LEAST_SHARE_SD:
        return []
    slope = np.mean((x - x.mean()) * y) / x.var()
    white = y.mean() - slope * x.mean()
    common = {
        "sd": np.std(y - slope * x, ddof=2),
        "voxels": len(x),
        "coverage": len(x) / np.isfinite(share).sum(),
    }
    return [
        {"region": "pure GM", "mean": white + slope, **common},
        {"region": "pure WM", "mean": white, **common},
    ]
