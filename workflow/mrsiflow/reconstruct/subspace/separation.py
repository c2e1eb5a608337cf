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
import scipy.fft
import scipy.linalg

from mrsiflow.data import Array, Scan, Volume
from mrsiflow.imaging.linear import image_noise
from mrsiflow.operators.fourier import fourier_sampling
from mrsiflow.preprocess.peak_finding import LIPID_PPM
from mrsiflow.quantify.baseline import energy
from mrsiflow.reconstruct.subspace.cells import Cells
from mrsiflow.reconstruct.subspace.data_term import Term

_MOST_EXAMPLES = 4000  # Several for each time point, and still a quick covariance.
_NOISE_MARGIN = 1.2  # Over the largest eigenvalue of noise, whose level is itself an estimate.
_DENSITY_STEPS = 4  # Frequencies that were sampled about as densely share their filters.


class Evidence(NamedTuple):
    """What the data say of one quantity, per cell and for each frequency."""

    score: Array
    weight: Array
    noise: Array
    """The variance that noise gives the score. `weight` includes the cross-talk too."""


class Separation:
    """The evidence for the first `count` functions, from what a model leaves of the scans."""

    def __init__(self, parts: Sequence["Matched"], cells: Cells, slopes: Array, count: int) -> None:
        self._cells, self._count = cells, count
        # The mean of a map is as free as its slowest variation.
        waves = np.maximum(cells.wavenumbers, cells.wavenumbers[cells.wavenumbers > 0].min())
        keys = [np.round(_DENSITY_STEPS * part.density) for part in parts]
        keys = np.array([np.round(np.log2(waves)), *keys], np.int64)
        lowest = keys.min(axis=1, keepdims=True)
        flat = np.ravel_multi_index(keys - lowest, np.ptp(keys, axis=1) + 1)
        _, first, self._labels = np.unique(flat, return_index=True, return_inverse=True)
        octaves, *densities = keys[:, first]
        self._information = np.tensordot(
            np.transpose(densities) / _DENSITY_STEPS, [part.information for part in parts], 1
        )
        priors = np.multiply.outer(2.0**octaves, np.diag(slopes**-2))
        self._covariance = np.linalg.inv(self._information + priors)
        self._matched = sum(part.output for part in parts)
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


class Matched(NamedTuple):
    """One scan's matched filters, per cell."""

    output: Array
    """(function, frequency)."""
    information: Array
    """(function, function), at a frequency that was sampled once."""
    density: Array
    """How often each frequency was."""
    lipid: Array
    """The power (voxel,) that is left where lipid resonates, in units of the noise's."""

    @classmethod
    def of(cls, term: Term, residual: Scan, functions: Array, cells: Cells) -> "Matched":
        """Filter what a model leaves of a scan with its `functions` (function, time)."""
        scan, voxels, fids = term.brain_fids(residual)
        # Working in units of the noise keeps single precision clear of overflow.
        fids /= np.float32(image_noise(scan))
        functions = term.without_water(functions) / image_noise(scan)
        filters = _without_interference(functions, fids, len(scan.sampling) / voxels.size)
        precision = 2 * (image_noise(scan) / scan.noise_sd) ** 2 / (cells.volume * cells.grid.size)
        images = np.zeros((*voxels.shape, len(filters)), np.float32)
        images[voxels] = (fids @ (precision * filters).conj().T.astype(np.complex64)).real
        averages = scan.sampling.averages
        density = np.zeros(cells.grid.shape, np.float32)
        for points in (scan.sampling.points, -scan.sampling.points):
            density[*(points % cells.grid.shape).T] += (
                0.5 if averages is None else 0.5 * averages / averages.mean()
            )
        if not len(scan.sampling) == voxels.size == cells.grid.size:
            own, wanted = (fourier_sampling(scan.sampling, g.shape) for g in (scan.grid, cells.grid))
            images = wanted.adjoint(own.forward(images)).real
        information = precision * (filters @ functions.conj().T).real
        lipid, band = np.zeros(voxels.shape, np.float32), scan.timing.band(*LIPID_PPM)
        lipid[voxels] = energy(scipy.fft.fft(fids, norm="ortho")[:, band]) / max(band.sum(), 1)
        return cls(
            cells.transform(np.moveaxis(images, -1, 0)),
            information,
            cells.half(density),
            Volume(lipid, scan.grid).on(cells.grid)[cells.support],
        )


def _without_interference(functions: Array, fids: Array, independent: float) -> Array:
    """Return `functions` over the covariance of `fids` (voxel, time), whose noise is 1.

    So whatever stands out of the noise, such as lipid or water that is left, counts that much less.
    `independent` is the share of the voxels whose noise is.
    """
    examples = fids[:: len(fids) // _MOST_EXAMPLES + 1].astype(complex)
    count = min(len(examples), independent * len(fids))
    edge = _NOISE_MARGIN * (1 + np.sqrt(fids.shape[1] / count)) ** 2
    covariance = examples.T @ examples.conj() / len(examples)
    powers, vectors = scipy.linalg.eigh(covariance, subset_by_value=(edge, np.inf))
    return functions - (functions @ vectors.conj() * (1 - 1 / powers)) @ vectors.T
