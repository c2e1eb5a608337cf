"""The audit of one method on one scan."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mrsiflow.audit.comparison import Comparison
from mrsiflow.audit.healthy_tissue import HealthyTissue, fine_tissue, spatial_axes
from mrsiflow.audit.lesions import LesionMaker
from mrsiflow.audit.trials import Pair, Pipeline
from mrsiflow.audit.verdict import DOES_NOT_APPLY, judge
from mrsiflow.config.methods import METHODS
from mrsiflow.config.study import Config
from mrsiflow.data import Fit, Measurement, Priors, Quantified
from mrsiflow.errors import InputError

log = logging.getLogger(__name__)

Row = dict[str, Any]

# Below any voxel that could be called healthy, for its neighbours' sake.
_LEAST_FITTED_TISSUE = 0.3
_ANATOMY_MM = 32.0  # Wide enough to hold both tissue and CSF.


def audit(
    method: str,
    scans: Measurement,
    cleaned: Measurement,
    priors: Priors,
    config: Config,
    result: Quantified,
) -> list[Row]:
    """Return a row of `verdict.COLUMNS` for each metabolite and lesion size.

    `result` is what the method made of `scans`, which are `cleaned` unless it removes water and
    lipid itself. `fourier` goes through the same trials, on the acquired matrix.
    """
    settings, scan = config.section("auditing"), cleaned.echoes[0]
    sizes, names = sorted(set(settings.lesion_mm)), list(settings.factors)
    if not spatial_axes(scan).any():
        return _unaudited(names, sizes, "A single voxel has no spatial response to test.")
    _check_names(names, result.fit)
    tissue, acquired = fine_tissue(cleaned, priors), config.model_copy(update={"grid": None})
    fourier = Pipeline("fourier", cleaned, replace(priors, tissue=None), acquired)
    survey = HealthyTissue.of(
        fourier.fit(tissue.on(scan.grid) > _LEAST_FITTED_TISSUE), tissue, names
    )
    rng = np.random.default_rng(settings.seed)
    places = {size: found for size in sizes if (found := survey.places(size, rng))}
    too_large = [size for size in sizes if size not in places]
    rows = _unaudited(names, too_large, "The scan has too little healthy tissue for this lesion.")
    if not places:
        return rows

    own = Pipeline(method, scans, priors, config).with_weights_of(result.provenance)
    compare = Comparison(Pair(own, result.fit, fourier, survey.fit), survey, rng)
    make_lesions, anatomy = LesionMaker(cleaned, priors, survey, settings.factors), {}
    if METHODS[method].needs and (varied := survey.places(_ANATOMY_MM, rng, varied=True)):
        anatomy = compare.contrast_gains(make_lesions.on_anatomy(varied, _ANATOMY_MM))
    for size, centres in places.items():
        log.info("Lesions of %g mm at %s mm from the origin.", size, np.round(centres).tolist())
        for name, figures in compare.figures(make_lesions(centres, size), size).items():
            figures = replace(figures, anatomy_gain=anatomy.get(name, np.nan))
            rows.append(_row(name, size, *judge(method, figures)) | asdict(figures))
    return sorted(rows, key=lambda row: (names.index(row["metabolite"]), row["lesion_mm"]))


def _check_names(names: Sequence[str], fit: Fit) -> None:
    if unknown := [name for name in names if name not in fit.amplitudes]:
        raise InputError(
            f"the audit cannot change {', '.join(unknown)}, which the basis does not have",
            f"Choose `auditing.factors` from {', '.join(fit.amplitudes)}.",
        )


def _row(name: str, size: float, verdict: str, remark: str) -> Row:
    return {"metabolite": name, "lesion_mm": size, "verdict": verdict, "remark": remark}


def _unaudited(names: Sequence[str], sizes: Sequence[float], reason: str) -> list[Row]:
    return [_row(name, size, DOES_NOT_APPLY, reason) for name in names for size in sizes]
