"""Choosing weights at the corner of an L-curve or L-surface."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mrsiflow.data import Array

_STEPS = np.linspace(0, 1, 201)  # Places a corner to 2 % on an axis of two decades.


@dataclass(frozen=True, eq=False)
class LSurface:
    """The terms of an objective at its minimum, over a grid of weights."""

    axes: Mapping[str, Array]
    """The values of each weight, in equal ratios. A fixed weight has one."""
    terms: Mapping[str, Array]
    """The misfit and then each weight's penalty, shaped like the axes, in comparable units."""

    def corner(self) -> dict[str, float]:
        """Return the weights at which their L-curves, interpolated, come nearest to the origin.

        They are settled in turn, each with the later ones at their weakest, so that a later
        penalty cannot stand in for an earlier one. A curve's origin is at its least misfit.
        """
        return self._corner[0]

    def record(self) -> dict[str, Any]:
        """Return the free weights' axes, the terms and the corner as plain lists, for a `Step`."""
        free = {name: axis.tolist() for name, axis in self.axes.items() if len(axis) > 1}
        weights, terms = self._corner
        return {
            "axes": free,
            "values": {name: term.squeeze().round(5).tolist() for name, term in self.terms.items()},
            "chosen": {name: weights[name] for name in free},
            "corner": dict(zip(self.terms, terms.tolist(), strict=True)),
        }

    @cached_property
    def _corner(self) -> tuple[dict[str, float], Array]:
        weights, terms = {}, np.array(list(self.terms.values()))
        for penalty, (name, axis) in enumerate(self.axes.items(), 1):
            curve = terms.reshape(len(terms), len(axis), -1)[..., 0]
            distance = (curve[0] - curve[0].min()) ** 2 + curve[penalty] ** 2
            nodes = np.vander(np.linspace(0, 1, len(axis)))
            refine = np.vander(_STEPS, len(axis)) @ np.linalg.inv(nodes)
            step = (refine @ np.log(distance + 1e-12)).argmin()
            weights[name] = float(axis[0] ** (1 - _STEPS[step]) * axis[-1] ** _STEPS[step])
            # Terms span decades and reach zero, so polynomials suit their square roots.
            terms = np.tensordot(np.sqrt(terms.clip(0)), refine[step], (1, 0)) ** 2
        return weights, terms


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
