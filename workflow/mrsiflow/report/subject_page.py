"""One subject's page, with all of their sessions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mrsiflow.config.statistics import StatisticsSettings
from mrsiflow.data import Priors, Quantified, Volume
from mrsiflow.report.acquisition import acquisition_facts
from mrsiflow.report.digest import Digest
from mrsiflow.report.findings import finding_rows
from mrsiflow.report.motion import motion_facts, motion_pictures
from mrsiflow.report.page import records, render
from mrsiflow.report.sensitivity import sensitivities
from mrsiflow.report.steps import describe_step, list_steps
from mrsiflow.report.verdicts import best_method, headline
from mrsiflow.report.viewer import viewer_data
from mrsiflow.statistics.method_comparison import compare_voxels, pair_methods
from mrsiflow.statistics.regions import MEASURES

# Base64 adds a third, which leaves room below 15 MB for the tables and scripts.
PAGE_BYTES = 9_500_000
_BYTES_PER_CELL = 70  # Roughly what a regional table's cell takes of the page.


@dataclass(frozen=True, eq=False)
class ScanResults:
    """Everything that was computed for one scan. The mappings are by method."""

    entities: str
    """What follows the subject in the scan's name, such as `ses-a_run-2`."""
    results: Mapping[str, Quantified]
    regions: Mapping[str, pd.DataFrame]
    priors: Priors
    anatomy: Volume | None = None
    audits: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    warnings: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Section:
    """One scan's part of the page. It holds none of the scan's large arrays."""

    text: Mapping[str, Any]
    figures: Mapping[str, Any]
    comparison: pd.DataFrame
    """Each method against the reference method, as `method_comparison.VOXEL_COLUMNS`."""


def scan_section(
    scan: ScanResults, settings: StatisticsSettings, seed: int, budget: float = PAGE_BYTES
) -> Section:
    """Compare a scan's methods, and prepare its text and its figures in `budget` bytes."""
    pairings = pair_methods(scan.results, settings)
    comparison = compare_voxels(pairings, settings, seed)
    regions = {method: _region_table(table, settings) for method, table in scan.regions.items()}
    cells = sum(len(table["rows"]) * (len(table["metabolites"]) + 2) for table in regions.values())
    budget = max(budget - _BYTES_PER_CELL * cells, budget / 4)
    figures = viewer_data(
        scan.results, pairings, scan.priors, scan.anatomy, settings.metabolites, budget
    )
    charts: list[dict[str, Any]] = []
    shared, own = list_steps(scan.results)
    text = {
        "entities": scan.entities,
        "warnings": scan.warnings,
        "digests": {method: Digest.of(result) for method, result in scan.results.items()},
        "single_voxel": all(result.fit.grid.size == 1 for result in scan.results.values()),
        "acquisition": acquisition_facts(scan.priors.acquisition),
        "motion": motion_facts(scan.priors),
        "has_box": scan.priors.box is not None,
        "has_anatomy": scan.anatomy is not None,
        "slices": (len(figures["depths"]), figures["allDepths"]),
        "field_source": scan.priors.field_source,
        "regions": regions,
        "sensitivities": sensitivities(scan.results),
        "has_tissue": scan.priors.tissue is not None,
        "findings": finding_rows(scan.results),
        "comparison": records(comparison),
        "audits": {method: records(table) for method, table in scan.audits.items()},
        "verdicts": {m: found for m, table in scan.audits.items() if (found := headline(table, m))},
        "best": best_method(scan.audits),
        "steps": [describe_step(step, charts) for step in shared if step.name != "acquisition"],
        "method_steps": {m: [describe_step(step, charts) for step in own[m]] for m in own},
    }
    boxes = records(comparison.filter(regex="^(method|quantity|ratio_.*)$"))
    figures["motion"] = scan.priors.motion and motion_pictures(scan.priors.motion)
    return Section(text, figures | {"charts": charts, "boxes": boxes}, comparison)


def subject_page(
    name: str,
    covariates: Mapping[str, str],
    sections: Sequence[Section],
    failures: Sequence[str] = (),
) -> str:
    """Return the HTML for a subject such as `sub-01`."""
    return render(
        "subject.html",
        [section.figures for section in sections],
        name=name,
        covariates=covariates,
        failures=failures,
        scans=[section.text for section in sections],
    )


def _region_table(regions: pd.DataFrame, settings: StatisticsSettings) -> dict[str, Any]:
    """Return one row for each region, with the main metabolites in one measure."""
    present = set(regions["measure"])
    measure = next((kind for kind in (settings.measure, *MEASURES) if kind in present), None)
    chosen = regions["metabolite"].isin(settings.metabolites) & (regions["measure"] == measure)
    rows: dict[str, dict[str, Any]] = {}
    for row in records(regions[chosen]):
        rows.setdefault(row["region"], {})[row["metabolite"]] = row
    found = set(regions["metabolite"][chosen])
    metabolites = [name for name in settings.metabolites if name in found]
    return {"measure": measure, "metabolites": metabolites, "rows": rows}
