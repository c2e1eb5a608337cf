"""The data behind a scan's interactive figures, cut down to a number of bytes.

Maps cost one byte per fitted voxel. If they do not all fit, the minor ones go first, and then
slices. Spectra are thinned to a lattice, and a click finds the nearest that was kept.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrsiflow.data import Array, Grid, Priors, Quantified, Volume
from mrsiflow.data.fit import Exclusion
from mrsiflow.report.anatomy import cut_planes, locate_slab, pixel_centres
from mrsiflow.report.layers import KINDS, colour_scale, label, layers_of, shared_scales
from mrsiflow.report.packing import pack, pack_curves, pack_image
from mrsiflow.report.view import View, side_labels
from mrsiflow.stats.methods import Pairing
from mrsiflow.stats.quality import in_brain, usable

_SHARE_FOR_MAPS = 0.6
_MARGIN_MM = 14
_BASELINE_STRIDE = 4
_MOST_POINTS = 512
_J_RESOLVED = ("Glu", "Gln", "GABA")


@dataclass(frozen=True, eq=False)
class _Plan:
    view: View
    depths: Array
    """Where the slices that are shown lie."""
    metabolites: Sequence[str]
    kinds: Sequence[str]

    def planes(self, values: Array, grid: Grid) -> Array:
        return self.view.arrange(values)[self.view.nearest_planes(grid, self.depths)]

    def layers(self, result: Quantified) -> dict[str, Array]:
        return layers_of(result, self.metabolites, self.kinds)


def viewer_data(
    results: Mapping[str, Quantified],
    pairings: Sequence[Pairing],
    priors: Priors,
    anatomy: Volume | None,
    main_metabolites: Sequence[str],
    budget: float,
) -> dict[str, Any]:
    """Return what viewer.js draws for one scan, in about `budget` bytes before base64."""
    slab = min((result.fit.grid for result in results.values()), key=lambda grid: grid.size)
    view = View.of(slab)
    depths, window = _extent(view, list(results.values()))
    plane_bytes = np.prod([len(axis) for axis in pixel_centres(window)]) * (2 if anatomy else 1)
    plane_bytes += sum(
        _plane_bytes(view, each.grid, _any(each), len(each.maps)) for each in pairings
    )
    plan = _plan(view, depths, results, main_metabolites, plane_bytes, _SHARE_FOR_MAPS * budget)
    scales = shared_scales(_trusted(plan, result) for result in results.values())
    methods = [_method_panel(plan, name, result, scales) for name, result in results.items()]
    for panel, result in zip(methods, results.values(), strict=True):
        panel["spectra"] = _spectra(plan, result, (1 - _SHARE_FOR_MAPS) * budget / len(results))
    return {
        "depths": plan.depths.round(1),
        "allDepths": len(depths),
        "window": window,
        "sides": side_labels(view.directions),
        "metabolites": plan.metabolites,
        "exclusions": [(flag.value, flag.words) for flag in Exclusion],
        "mostPass": any(2 * usable(each).sum() > in_brain(each).sum() for each in results.values()),
        "anatomy": anatomy
        and cut_planes(anatomy, view.origin, view.directions, plan.depths, window),
        "locator": anatomy and locate_slab(anatomy, slab),
        "maps": {"panels": methods, "scales": scales},
        "ratios": _ratio_maps(plan, pairings),
        "field": _field_map(plan, priors) if priors.field_source != "none" else None,
    }


def _extent(view: View, results: Sequence[Quantified]) -> tuple[Array, Array]:
    """Return the depths of the finest slices with fits, and a window around all fitted voxels."""
    depths, corners = [], []
    for result in results:
        grid, fitted = result.fit.grid, view.arrange(np.isfinite(result.fit.snr))
        indices = np.nonzero(fitted if fitted.any() else ~fitted)
        depth, down, right = (axis[i] for axis, i in zip(view.centres(grid), indices, strict=True))
        reach = view.voxel_size(grid)[1:] / 2 + _MARGIN_MM
        depths.append(np.unique(depth))
        corners += [np.min([down, right], axis=1) - reach, np.max([down, right], axis=1) + reach]
    return max(depths, key=len), np.array([np.min(corners, axis=0), np.max(corners, axis=0)])


def _plan(
    view: View,
    depths: Array,
    results: Mapping[str, Quantified],
    main: Sequence[str],
    other_plane_bytes: float,
    budget: float,
) -> _Plan:
    fitted = list(dict.fromkeys(name for each in results.values() for name in each.fit.amplitudes))
    several_echoes = any(len(each.timings) > 1 for each in results.values())
    wanted = dict.fromkeys([*main, *(_J_RESOLVED if several_echoes else ())])
    first = [name for name in wanted if name in fitted] or fitted[:5]
    everything = list(dict.fromkeys(first + fitted))
    kinds = list(KINDS)
    choices = [(everything, kinds, len(depths)), (first, kinds[:4], 1), (first[:1], kinds[:2], 0)]
    for metabolites, shown, fewest_planes in choices:
        cost = other_plane_bytes + sum(
            _plane_bytes(
                view,
                each.fit.grid,
                np.isfinite(each.fit.snr),
                len(layers_of(each, metabolites, shown)),
            )
            for each in results.values()
        )
        if budget // cost >= fewest_planes:
            break
    count = int(np.clip(budget // cost, 1, len(depths)))
    chosen = ((np.arange(count) + 0.5) * len(depths) / count).astype(int)
    return _Plan(view, depths[chosen], metabolites, shown)


def _plane_bytes(view: View, grid: Grid, present: Array, layers: int) -> float:
    """Return the most that one slice of a panel can cost."""
    planes = view.arrange(present)
    return planes[0].size + layers * planes.sum(axis=(1, 2)).max()


def _trusted(plan: _Plan, result: Quantified) -> dict[str, Array]:
    """Return a sample of each map from the voxels that should set its colour scale."""
    good = usable(result)
    voxels = np.argwhere(good if good.any() else in_brain(result))
    sample = tuple(voxels[:: len(voxels) // 20_000 + 1].T)
    return {key: values[sample] for key, values in plan.layers(result).items()}


def _panel(
    plan: _Plan,
    title: str,
    grid: Grid,
    states: Array,
    layers: Mapping[str, Array],
    scales: Mapping[str, Any],
) -> dict[str, Any]:
    """Pack one grid's maps. `states` is 0 where they are empty, 1 if good, and 2 if excluded."""
    planes, size = plan.planes(states, grid), plan.view.voxel_size(grid)[1:]
    corner = np.array([axis[0] for axis in plan.view.centres(grid)[1:]]) - size / 2
    voxels = plan.planes(np.arange(grid.size).reshape(grid.shape), grid)[planes > 0]
    indices = np.unravel_index(voxels, grid.shape)
    return {
        "title": title,
        "shape": planes.shape,
        "window": [corner, corner + size * planes.shape[1:]],
        "states": pack(planes),
        "layers": {
            key: pack_image(values[indices], scales[key]["low"], scales[key]["high"])
            for key, values in layers.items()
        },
    }


def _method_panel(
    plan: _Plan, name: str, result: Quantified, scales: Mapping[str, Any]
) -> dict[str, Any]:
    states = np.isfinite(result.fit.snr) * np.where(usable(result), 1, 2)
    return _panel(plan, name, result.fit.grid, states, plan.layers(result), scales)


def _any(pairing: Pairing) -> Array:
    return np.any([np.isfinite(own) for own, _ in pairing.maps.values()], axis=0)


def _ratio_maps(plan: _Plan, pairings: Sequence[Pairing]) -> dict[str, Any]:
    """Return each method over the reference, on a logarithmic scale that is centred on 1."""
    ratios = [{key: np.log2(a / b) for key, (a, b) in each.maps.items()} for each in pairings]
    scales = {}
    for key in dict.fromkeys(itertools.chain(*ratios)):
        title = f"{label(key).split(' (')[0]}, ratio to {pairings[0].reference}"
        scale = colour_scale(title, (maps[key] for maps in ratios if key in maps), centre=0)
        octaves = float(np.clip(np.ceil(scale["high"]), 1, 3))
        scales[key] = scale | {"low": -octaves, "high": octaves, "logarithmic": True}
    panels = [
        _panel(plan, each.method, each.grid, _any(each), maps, scales)
        for each, maps in zip(pairings, ratios, strict=True)
    ]
    return {"panels": panels, "scales": scales}


def _field_map(plan: _Plan, priors: Priors) -> dict[str, Any]:
    own = priors.field_hz.grid
    grid = own.resized(np.minimum(own.shape, 96).tolist())
    field, brain = priors.field_hz.on(grid), priors.brain.on(grid) > 0.25
    scales = {"field": colour_scale("Field offset (Hz)", [field[brain]], centre=0)}
    return {"panels": [_panel(plan, "", grid, brain, {"field": field}, scales)], "scales": scales}


def _spectra(plan: _Plan, result: Quantified, budget: float) -> dict[str, Any]:
    """Pack the curves of as many voxels as fit, with their exact values."""
    curves, grid = result.fit.curves, result.fit.grid
    points = slice(None, None, -(-len(curves.ppm) // _MOST_POINTS) if grid.size > 1 else 1)
    ppm, echoes = curves.ppm[points], curves.data.shape[1]
    measure = next(kind for kind in KINDS if result.maps.get(kind))
    layers = layers_of(result, plan.metabolites, {measure: 0, "ratio": 0, "crlb": 0})
    each = echoes * (len(ppm) * (2 + 1 / _BASELINE_STRIDE) + 24) + 4 * len(layers) + 20
    kept = _thin(plan, grid, curves.voxels, max(budget // each, 1))
    voxels = curves.voxels[kept]
    data, model, baseline = (
        part[kept][..., points] for part in (curves.data, curves.model, curves.baseline)
    )
    coarse = np.r_[0 : len(ppm) - 1 : _BASELINE_STRIDE, len(ppm) - 1]
    return {
        "ppm": pack(ppm, "<f4"),
        "baselinePpm": pack(ppm[coarse], "<f4"),
        "mhz": result.timings[0].mhz,
        "echoTimes": [timing.echo_time for timing in result.timings[:echoes]],
        "voxels": pack(voxels, "<u2"),
        "positions": pack(plan.view.locate(grid, voxels), "<f4"),
        "exclusions": pack(result.fit.exclusions[tuple(voxels.T)], "<u2"),
        "values": {key: pack(values[tuple(voxels.T)], "<f4") for key, values in layers.items()},
        "model": pack_curves(model),
        "residual": pack_curves(data - model),
        "baseline": pack_curves(baseline[..., coarse]),
    }


def _thin(plan: _Plan, grid: Grid, voxels: Array, most: float) -> Array:
    """Return which `voxels` to keep: from the slices shown, one in each cell of a lattice."""
    if len(voxels) == 0:
        return np.arange(0)
    depths = plan.view.locate(grid, voxels)[:, 0]
    available = np.unique(depths)
    nearest = available[np.abs(plan.depths[:, None] - available).argmin(axis=1)]
    candidates = np.flatnonzero(np.abs(depths[:, None] - nearest).min(axis=1) < 1e-3)
    kept, side = candidates, 1.0
    while len(kept) > most:
        side *= 1.1
        cell = np.full(3, side)
        cell[plan.view.axes[0]] = max(side / 16, 1)
        cells = np.ravel_multi_index((voxels[candidates] // cell).astype(int).T, grid.shape)
        kept = candidates[np.unique(cells, return_index=True)[1]]
    return kept
