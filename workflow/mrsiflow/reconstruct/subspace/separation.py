"""Telling the molecules apart, at each spatial frequency, from all the scans that measured it.

With the information J of the scans and the precision P of the spatial priors, S = (J + P)^-1. For
the matched filters' output b, the data then say of quantity m alone, with all else integrated out:

    minus the log likelihood = weight |a|^2 / 2 - score a,
    score = (S b)[m] / S[m, m],   weight = (S J)[m, m] / S[m, m]

The estimate `score / weight` has all of the quantity's own contrast, and the others' cross-talk is
balanced against noise. So each map can be smoothed as much as its own noise demands.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mrsiflow.data import Array
from mrsiflow.reconstruct.subspace.cells import Cells
from mrsiflow.reconstruct.subspace.matched_filters import Matched

_DENSITY_STEPS = 4  # Frequencies that were sampled about as densely share their filters.


class Evidence(NamedTuple):
    """What the data say of one quantity, per cell and for each frequency."""

    score: Array
    weight: Array
    noise: Array
    """The variance that noise gives the score. `weight` includes the cross-talk too."""


class Separation:
    """The evidence for the first `count` functions, from what a model leaves of the scans."""

    def __init__(self, parts: Sequence[Matched], cells: Cells, slopes: Array, count: int) -> None:
        self._cells, self._count = cells, count
        # The mean of a map is as free as its slowest variation.
        waves = np.maximum(cells.wavenumbers, cells.wavenumbers[cells.wavenumbers > 0].min())
        steps = [np.round(_DENSITY_STEPS * part.density) for part in parts]
        keys = np.array([np.round(np.log2(waves)), *steps], np.int64)
        lowest = keys.min(axis=1, keepdims=True)
        flat = np.ravel_multi_index(keys - lowest, np.ptp(keys, axis=1) + 1)
        _, first, self._labels = np.unique(flat, return_index=True, return_inverse=True)
        octaves, *densities = keys[:, first]
        self._information = np.tensordot(
            np.transpose(densities) / _DENSITY_STEPS, [part.information for part in parts], 1
        )
        priors = np.multiply.outer(2.0**octaves, np.diag(slopes**-2))
        self._covariance = np.linalg.inv(self._information + priors)
        self._matched = np.sum([part.output for part in parts], axis=0)
        own = np.einsum("gii->gi", self._covariance)[:, :count, None]
        filters = self._covariance[:, :count] / own
        self._response = (filters @ self._information).astype(np.float32)
        self._noise = np.sum(self._response * filters, axis=2).astype(np.float32)
        self._scores = self._applied(filters, self._matched)
        self._changes = np.zeros_like(self._scores)

    def evidence(self, index: int) -> Evidence:
        """Return the evidence for a further change of one quantity."""
        response = self._response[:, index, : self._count]
        score = self._scores[index].copy()
        for other in np.flatnonzero(self._changes.any(axis=1)):
            score -= response[:, other].take(self._labels) * self._changes[other]
        weight, noise = (v[:, index].take(self._labels).clip(0) for v in (response, self._noise))
        return Evidence(score, weight, noise)

    def subtract(self, index: int, change: Array) -> None:
        """Take a change (voxel,) of one quantity out of the evidence for all."""
        self._changes[index] += self._cells.spectra(change)

    def shapes(self) -> Array:
        """Return the most probable coefficients (function, voxel) of the remaining functions."""
        rest = self._covariance[:, self._count :]
        explained = self._applied(rest @ self._information[..., : self._count], self._changes)
        return self._cells.maps(self._applied(rest, self._matched) - explained)

    def _applied(self, matrices: Array, spectra: Array) -> Array:
        """Multiply each frequency's column of `spectra` by its group's matrix."""
        result = np.empty((matrices.shape[1], spectra.shape[1]), np.complex64)
        for label, matrix in enumerate(matrices):
            group = np.flatnonzero(self._labels == label)
            result[:, group] = matrix @ spectra[:, group]
        return result
