"""The audit of one method on one scan."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mrsiflow.audit import noise
from mrsiflow.audit.blur import Smoother, resolution_mm, shares_of
from mrsiflow.audit.lesions import LesionMaker, Lesions, metabolite_scans, noise_like
from mrsiflow.audit.survey import Survey, fine_tissue, spatial_axes
from mrsiflow.audit.trials import Pipeline
from mrsiflow.audit.verdict import DOES_NOT_APPLY, Figures, judge
from mrsiflow.config.study import Config
from mrsiflow.data import Array, Fit, Measurement, Priors, Quantified, Volume
from mrsiflow.errors import InputError

log = logging.getLogger(__name__)

Row = dict[str, Any]

_LEAST_FITTED_TISSUE = 0.3
_MOST_NOISE_VOXELS = 400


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
    tissue = fine_tissue(cleaned, priors)
    plain = config.model_copy(update={"grid": None})
    fourier = Pipeline("fourier", cleaned, replace(priors, tissue=None), plain)
    survey = Survey.of(fourier.fit(tissue.on(scan.grid) > _LEAST_FITTED_TISSUE), tissue, names)
    own = Pipeline(method, scans, priors, config).with_weights_of(result.provenance)
    pair = _Pair(own, result.fit, fourier, survey)

    rng = np.random.default_rng(settings.seed)
    places = {size: survey.places(size, rng) for size in sizes}
    rows, tested = [], [size for size in sizes if places[size]]
    for size in set(sizes) - set(tested):
        rows += _unaudited(names, [size], "The scan has too little healthy tissue for this lesion.")
    if tested:
        scatter = _scatter(pair, settings.noise_repeats, rng)
        make_lesions = LesionMaker(cleaned, priors, survey, settings.factors)
    for size in tested:
        log.info("Lesions of %g mm at %s mm.", size, np.round(places[size]).tolist())
        lesions = make_lesions(places[size], size)
        for name, recoveries in _recoveries(pair, lesions).items():
            figures = _figures(pair, name, size, lesions, recoveries, scatter[name])
            verdict, remark = judge(method, figures)
            rows.append(_row(name, size, verdict, remark) | asdict(figures))
    return sorted(rows, key=lambda row: (names.index(row["metabolite"]), row["lesion_mm"]))


@dataclass(frozen=True, eq=False)
class _Pair:
    """The method and `fourier`, each with its fit of the unchanged scan."""

    own: Pipeline
    fit: Fit
    fourier: Pipeline
    survey: Survey

    def changes(
        self, added: Sequence[Array], own_mask: Array, fourier_mask: Array
    ) -> tuple[Mapping[str, Array], Mapping[str, Array]]:
        """Return how the maps of each respond to the same added samples."""
        plain = self.fourier.changes(self.survey.fit, fourier_mask, added)
        if self.own.method == "fourier" and own_mask.shape == fourier_mask.shape:
            return plain, plain
        return self.own.changes(self.fit, own_mask, added), plain


class _Scatter(NamedTuple):
    """The errors that noise causes in one metabolite's maps."""

    voxels: Array
    """Where on the method's grid they are compared."""
    own: Array
    """(voxel, repeat)."""
    fourier: Array
    """Whole maps (x, y, z, repeat), so that they can be smoothed."""


def _scatter(pair: _Pair, count: int, rng: np.random.Generator) -> dict[str, _Scatter]:
    """Add noise, and fit a sample of the method's healthy voxels and all of `fourier`'s."""
    healthy = (pair.survey.healthy.on(pair.fit.grid) > 0.5) & np.isfinite(pair.fit.snr)
    voxels = np.zeros_like(healthy)
    voxels.flat[rng.permutation(np.flatnonzero(healthy))[:_MOST_NOISE_VOXELS]] = True
    repeats = []
    for _ in range(count):
        scans = metabolite_scans(pair.own.scans)
        added = [noise.ADDED_NOISE * noise_like(scan, rng) for scan in scans]
        repeats.append(pair.changes(added, voxels, np.isfinite(pair.survey.fit.snr)))
    own, plain = zip(*repeats, strict=True)
    return {
        name: _Scatter(voxels, noise.stacked(own, name)[voxels], noise.stacked(plain, name))
        for name in own[0]
    }


def _recoveries(pair: _Pair, lesions: Lesions) -> dict[str, list[float]]:
    """Return each metabolite's recovery by the method, and by `fourier` on the acquired matrix."""
    own, plain = (shares_of(lesions.inside, fit.grid) for fit in (pair.fit, pair.survey.fit))
    found = pair.changes(lesions.samples, own > 0, plain > 0)
    return {
        name: [
            float(np.nansum(shares * changes[name]) / true[lesions.inside.values].mean())
            for shares, changes in zip((own, plain), found, strict=True)
        ]
        for name, true in lesions.changes.items()
    }


def _figures(
    pair: _Pair, name: str, size: float, lesions: Lesions, found: list[float], scatter: _Scatter
) -> Figures:
    """Compare the method's noise with that of `fourier` at the same recovery."""
    (recovery, plain_recovery), survey = found, pair.survey
    scan, grid = pair.fourier.scans.echoes[0], pair.fit.grid
    smooth, change = Smoother(scan, grid), Volume(lesions.changes[name], lesions.inside.grid)
    width, reached = smooth.matched(change, lesions.inside, plain_recovery, recovery)
    gain, drop = (
        noise.Ratio.of(smooth(np.nan_to_num(scatter.fourier), fwhm)[scatter.voxels], scatter.own)
        for fwhm in (width, 0.0)
    )
    healthy = survey.healthy.values
    return Figures(
        lesion_recovery=recovery,
        resolution_mm=resolution_mm(recovery, size, spatial_axes(scan), grid),
        # Where smoothing cannot match the recovery, noise counts per unit of contrast.
        noise_gain=gain.value * max(recovery, 0) / reached if reached > 0 else np.nan,
        crlb_ratio=noise.crlb_ratio(scatter.own, pair.fit.deviations[name][scatter.voxels]),
        fourier_recovery=smooth.matched(change, lesions.inside, plain_recovery, np.inf)[1],
        fourier_crlb_ratio=noise.crlb_ratio(
            scatter.fourier[healthy], survey.fit.deviations[name][healthy]
        ),
        noise_drop=drop.value,
        noise_gain_error=gain.relative_error,
    )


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
