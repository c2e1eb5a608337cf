"""Each scan against the study's controls, at every voxel of the template.

The controls' values are regressed on age, and a scan's departure from that line is divided by the
standard error of a new observation:

    t = (value - mean - slope d) / (s sqrt(1 + 1 / n + d^2 / sum of the controls' d^2))

d is the age less the controls' mean. t is exact for any number n of controls, and is given as the
normal deviate of the same probability. A control is compared with the other controls.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtr

from mrsiflow.data import Array

FEWEST_CONTROLS = 4
"""This leaves two degrees of freedom after age, and with one no departure is ever significant."""
# Controls whose ages vary by less, in years, say nothing about ageing.
_LEAST_AGE_SD = 1.0


@dataclass(frozen=True, eq=False)
class Cohort:
    """Who the scans are of. Arrays are (scan,)."""

    subjects: Array
    is_control: Array
    ages: Array
    """NaN where unknown."""


def control_scores(values: Array, grey: Array, cohort: Cohort) -> Array:
    """Return z (scan, voxel) for `values`, in voxels whose grey-matter share is `grey`.

    NaN marks what is missing, in all three. A control with several scans counts once, with its
    first scan that has a value, so that the controls scatter as single scans do. Age is left out
    for a scan that has none, and where too few controls have one.
    """
    values = values - _grey_slope(values[cohort.is_control], grey[cohort.is_control]) * _about(grey)
    plain = _scores(values, np.zeros(len(values)), cohort)
    aged = _scores(values, cohort.ages, cohort) if np.isfinite(cohort.ages).any() else plain
    return np.where(np.isnan(aged), plain, aged).astype(np.float32)


def _scores(values: Array, ages: Array, cohort: Cohort) -> Array:
    known = np.isfinite(values) & np.isfinite(ages)[:, None]
    counted = known & cohort.is_control[:, None]
    for subject in np.unique(cohort.subjects[cohort.is_control]):
        own = cohort.subjects == subject
        counted[own] &= counted[own].cumsum(axis=0) == 1
    x, y = np.nan_to_num(ages)[:, None], _about(values)

    def sums(scans: Array) -> Array:
        n, a, v = counted[scans], x[scans], y[scans].astype(float)
        return np.array([(n * term).sum(axis=0) for term in (1.0, a, v, a * a, a * v, v * v)])

    everyone, z = sums(cohort.is_control), np.full(values.shape, np.nan)
    for scan, subject in enumerate(cohort.subjects):
        others = everyone - sums(cohort.subjects == subject)
        enough = known[scan] & (others[0] >= FEWEST_CONTROLS)
        z[scan, enough] = _deviate(x[scan], y[scan, enough], *others[:, enough])
    return z


def _deviate(age: Array, value: Array, n: Array, *sums: Array) -> Array:
    """Return z from the controls' sums of x, y, x^2, xy and y^2, with x the age."""
    x, y, xx, xy, yy = sums
    xx, xy, yy, d = xx - x * x / n, xy - x * y / n, yy - y * y / n, age - x / n
    xx = np.where(xx > n * _LEAST_AGE_SD**2, xx, np.inf)
    freedom = n - 1 - np.isfinite(xx)
    variance = (yy - xy**2 / xx) / freedom * (1 + 1 / n + d**2 / xx)
    t = (value - y / n - xy / xx * d) / np.sqrt(np.where(variance > 0, variance, np.nan))
    return -np.sign(t) * ndtri(stdtr(freedom, -np.abs(t)).clip(1e-300))


def _grey_slope(values: Array, grey: Array) -> float:
    """Return one slope for all voxels, which costs none of them a degree of freedom."""
    both = np.isfinite(values + grey)
    change, share = (_about(np.where(both, part, np.nan)) for part in (values, grey))
    return float(np.vdot(change, share) / (np.vdot(share, share) + 1e-12))


def _about(values: Array) -> Array:
    """Return (scan, voxel) less each voxel's mean, with zero for what is missing."""
    count = np.maximum(np.isfinite(values).sum(axis=0), 1)
    return np.nan_to_num(values - np.nansum(values, axis=0) / count)
