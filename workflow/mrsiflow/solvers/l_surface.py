"""Choosing weights at the corner of an L-curve or L-surface."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mrsiflow.data import Array

_STEPS = np.linspace(-1, 1, 201)


@dataclass(frozen=True, eq=False)
class LSurface:
    """The terms of an objective at its minimum, over a grid of weights."""

    axes: Mapping[str, Array]
    """The values of each weight, in equal ratios. A fixed weight has one."""
    terms: Mapping[str, Array]
    """Arrays shaped like the axes, in units that make them comparable, with 0 the ideal."""

    def corner(self) -> dict[str, float]:
        """Return the weights at which the surface, interpolated, comes nearest to the origin."""
        shares = _STEPS[list(self._nearest)] / 2 + 0.5
        return {
            name: float(axis[0] * (axis[-1] / axis[0]) ** share if len(axis) > 1 else axis[0])
            for (name, axis), share in zip(self.axes.items(), shares, strict=True)
        }

    def record(self) -> dict[str, Any]:
        """Return the free weights' axes, the terms and the corner as plain lists, for a `Step`."""
        free = {name: axis.tolist() for name, axis in self.axes.items() if len(axis) > 1}
        return {
            "axes": free,
            "values": {name: term.squeeze().round(5).tolist() for name, term in self.terms.items()},
            "chosen": {name: weight for name, weight in self.corner().items() if name in free},
            "corner": {name: self._at_corner(t) for name, t in self.terms.items()},
        }

    def _at_corner(self, term: Array) -> float:
        # Terms span decades, so polynomials suit their logarithms; the offset allows for zeros.
        offset = 0.01 * term.max() or 1.0
        return max(float(np.exp(_refined(np.log(term + offset))[self._nearest]) - offset), 0.0)

    @cached_property
    def _nearest(self) -> tuple[np.intp, ...]:
        distance = _refined(np.log(np.square(list(self.terms.values())).sum(axis=0) + 1e-12))
        return np.unravel_index(distance.argmin(), distance.shape)


def _refined(values: Array) -> Array:
    """Return the polynomial through `values` at `_STEPS` along every axis."""
    for count in values.shape:
        refine = np.vander(_STEPS, count) @ np.linalg.inv(np.vander(np.linspace(-1, 1, count)))
        values = np.tensordot(values, refine, (0, 1))
    return values


def sweep(axes: Mapping[str, Array], evaluate: Callable[..., tuple[float, ...]]) -> Array:
    """Return `evaluate(**weights)` over the grid as (term, *axes).

    Each call is a neighbour of the last, so that a solver can start from its last answer.
    """
    shape = tuple(len(axis) for axis in axes.values())
    path = sorted(np.ndindex(shape), key=lambda i: (i[0], i[-1] if i[0] % 2 else -i[-1]))
    found = {
        index: evaluate(**{name: float(axes[name][i]) for name, i in zip(axes, index, strict=True)})
        for index in reversed(path)
    }
    return np.transpose([found[index] for index in np.ndindex(shape)]).reshape(-1, *shape)
