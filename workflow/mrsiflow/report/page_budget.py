"""Choosing the maps and slices that fit on a page.

A map costs one byte per fitted voxel. When they do not all fit, minor maps and slices are given
up in turn.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from mrsiflow.data import Array, Grid, Quantified
from mrsiflow.report.layers import KINDS, layers_of
from mrsiflow.report.orientation import View

_MARGIN_MM = 14  # Keeps the skull and scalp in view around the fitted voxels.
_J_RESOLVED = ("Glu", "Gln", "GABA")


@dataclass(frozen=True, eq=False)
class Plan:
    """What a page shows of one scan."""

    view: View
    depths: Array
    """Where the slices lie."""
    metabolites: Sequence[str]
    kinds: Sequence[str]

    def planes(self, values: Array, grid: Grid) -> Array:
        """Return the (slice, row, column) that are shown of an (x, y, z) image."""
        return self.view.arrange(values)[self.view.nearest_planes(grid, self.depths)]

    def layers(self, result: Quantified) -> dict[str, Array]:
        """Return the maps that are shown of a result."""
        return layers_of(result, self.metabolites, self.kinds)


def extent(view: View, results: Collection[Quantified]) -> tuple[Array, Array]:
    """Return the depths of the finest slices with fits, and a window around all fitted voxels."""
    depths, corners = [], []
    for result in results:
        grid, fitted = result.fit.grid, view.arrange(np.isfinite(result.fit.snr))
        indices = np.nonzero(fitted if fitted.any() else ~fitted)
        depth, *in_plane = (axis[i] for axis, i in zip(view.centres(grid), indices, strict=True))
        reach = view.voxel_size(grid)[1:] / 2 + _MARGIN_MM
        depths.append(np.unique(depth))
        corners += [np.min(in_plane, axis=1) - reach, np.max(in_plane, axis=1) + reach]
    return max(depths, key=len), np.array([np.min(corners, axis=0), np.max(corners, axis=0)])


def plan_within(
    budget: float,
    view: View,
    depths: Array,
    results: Collection[Quantified],
    main_metabolites: Sequence[str],
    other_bytes: float,
) -> Plan:
    """Return the richest plan within `budget` bytes; each slice also costs `other_bytes`."""
    everything, main = _metabolites(results, main_metabolites)
    kinds = [kind for kind in KINDS if any(each.maps.get(kind) for each in results)]
    choices = [
        (everything, kinds, len(depths)),
        (main, kinds[:4], 15),
        (main, kinds[:2], 9),
        (main, kinds[:1], 5),
        (main[:1], kinds[:1], 0),
    ]
    for metabolites, shown, enough_slices in choices:
        whole = Plan(view, depths, metabolites, shown)
        costs = np.sum([_slice_bytes(whole, result) for result in results], axis=0) + other_bytes
        affordable = [
            n for n in range(len(depths) + 1) if costs[_spread(n, depths)].sum() <= budget
        ]
        if affordable[-1] >= min(enough_slices, len(depths)):
            break
    return Plan(view, depths[_spread(max(affordable[-1], 1), depths)], metabolites, shown)


def _metabolites(
    results: Collection[Quantified], main: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Return all that were fitted with the main ones first, and the main ones alone."""
    fitted = list(dict.fromkeys(name for each in results for name in each.fit.amplitudes))
    several_echoes = any(len(each.timings) > 1 for each in results)
    wanted = dict.fromkeys([*main, *(_J_RESOLVED if several_echoes else ())])
    first = [name for name in wanted if name in fitted] or fitted[:5]
    return list(dict.fromkeys(first + fitted)), first


def _slice_bytes(plan: Plan, result: Quantified) -> Array:
    fitted = plan.planes(np.isfinite(result.fit.snr), result.fit.grid)
    return fitted[0].size + len(plan.layers(result)) * fitted.sum(axis=(1, 2))


def _spread(count: int, depths: Array) -> Array:
    return ((np.arange(count) + 0.5) * len(depths) / max(count, 1)).astype(int)
