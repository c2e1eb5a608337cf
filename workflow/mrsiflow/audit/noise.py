"""The real scatter of maps, from their response to added noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mrsiflow.data import Array


def stacked(repeats: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    """Return each metabolite's errors (x, y, z, repeat)."""
    return {name: np.stack([maps[name] for maps in repeats], axis=-1) for name in repeats[0]}


def crlb_ratio(errors: Array, deviations: Array) -> float:
    """Return the root mean square of `errors` (voxel, repeat) in units of the CRLB (voxel,)."""
    ratios = errors / np.where(deviations > 0, deviations, np.nan)[:, None]
    ratios = ratios[np.isfinite(ratios)]
    return float(np.sqrt(np.mean(ratios**2))) if ratios.size else np.nan


@dataclass(frozen=True)
class Ratio:
    """The ratio of two root mean squares."""

    value: float
    relative_error: float

    @classmethod
    def of(cls, upper: Array, lower: Array) -> "Ratio":
        """Compare errors (voxel, repeat) that the same noise caused in two maps.

        Neighbours are correlated, so the error comes from quarters of the voxels in each repeat.
        """
        known = np.isfinite(upper + lower)
        squares = np.where(known, np.stack([upper, lower]), 0) ** 2
        sums = np.hstack([part.sum(axis=1) for part in np.array_split(squares, 4, axis=1)])
        totals = sums.sum(axis=1)
        if not totals.all():
            return cls(np.nan, np.nan)
        spread = np.std(sums[0] / totals[0] - sums[1] / totals[1], ddof=1)
        return cls(float(np.sqrt(totals[0] / totals[1])), spread * np.sqrt(sums.shape[1]) / 2)
