"""Clusters of an effect, with the family-wise error controlled by permutation.

Voxels beyond a threshold form clusters, whose mass is their sum of |z| (Bullmore et al. 1999,
Global, voxel, and cluster tests, by theory and permutation). A cluster's p-value is the share of
shuffles in which any of the maps has a heavier one, of either sign.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from mrsiflow.data import Array
from mrsiflow.statistics.voxel_model import VoxelModel

_CHUNK_VALUES = 2**21
# A shuffle that repeats the study's own order must count as a tie, despite rounding.
_TIE = 1e-3


@dataclass(frozen=True, eq=False)
class MapTest:
    """Arrays (voxel,) over a model's testable voxels."""

    estimates: Array
    z: Array
    clusters: Array
    """Each voxel's cluster, counted from 0; -1 for none."""
    p: Array
    """The corrected p-value of that cluster; 1 for none."""


def cluster_test(
    models: Mapping[str, VoxelModel],
    voxels: Array,
    regressor: Array,
    shuffled: Array,
    forming_p: float,
) -> dict[str, MapTest]:
    """Test several maps as one family. `voxels` (voxel, 3) are the indices of their columns."""
    finders = {name: _Clusters(m, voxels[m.testable], forming_p) for name, m in models.items()}
    heaviest = np.max([finder.heaviest(shuffled) for finder in finders.values()], axis=0)
    tests = {}
    for name, model in models.items():
        correlations = model.correlations(regressor[None])
        _, members, labels, masses = finders[name].find(correlations)
        beaten = np.sum(heaviest >= (1 - _TIE) * masses[:, None], axis=1)
        clusters, p = np.full(len(model.freedom), -1), np.ones(len(model.freedom))
        clusters[members], p[members] = labels, (1 + beaten[labels]) / (1 + len(shuffled))
        z = _z_scores(correlations[0], model.freedom)
        tests[name] = MapTest(model.estimates(regressor), z, clusters, p)
    return tests


class _Clusters:
    """Finds the clusters of many shuffles at once, as the components of one graph."""

    def __init__(self, model: VoxelModel, voxels: Array, forming_p: float) -> None:
        t = special.stdtrit(model.freedom, 1 - forming_p / 2)
        self._model, self._threshold = model, (t / np.sqrt(t**2 + model.freedom)).astype("f4")
        numbers = np.full(voxels.max(axis=0) + 2, -1)
        numbers[tuple(voxels.T)] = np.arange(len(voxels))
        self._next = np.array([numbers[tuple((voxels + step).T)] for step in np.eye(3, dtype=int)])

    def heaviest(self, regressors: Array) -> Array:
        """Return the largest mass (shuffle,) for each of (shuffle, unit)."""
        largest = np.zeros(len(regressors))
        count = max(_CHUNK_VALUES // len(self._threshold), 1)
        for start in range(0, len(regressors), count):
            correlations = self._model.correlations(regressors[start : start + count])
            shuffles, _, labels, masses = self.find(correlations)
            np.maximum.at(largest, start + shuffles, masses[labels])
        return largest

    def find(self, correlations: Array) -> tuple[Array, Array, Array, Array]:
        """Return shuffle, voxel and cluster of what is beyond the threshold, and the masses."""
        nodes = np.flatnonzero(np.abs(correlations) > self._threshold)
        shuffles, voxels = np.divmod(nodes, correlations.shape[1])
        values, neighbours = correlations.ravel()[nodes], self._next[:, voxels]
        wanted = nodes - voxels + neighbours
        found = np.searchsorted(nodes, wanted).clip(max=len(nodes) - 1)
        linked = (neighbours >= 0) & (nodes[found] == wanted) & (values[found] * values > 0)
        links = np.ones(linked.sum()), (np.nonzero(linked)[1], found[linked])
        _, labels = connected_components(sparse.coo_array(links, (len(nodes),) * 2), directed=False)
        z = _z_scores(values, self._model.freedom[voxels])
        return shuffles, voxels, labels, np.bincount(labels, np.abs(z))


def _z_scores(correlations: Array, freedom: Array) -> Array:
    """Return the normal deviates with the p-values of t, so that any two voxels compare."""
    r = correlations.astype(float).clip(-1 + 1e-6, 1 - 1e-6)
    tail = special.stdtr(freedom, -np.abs(r) * np.sqrt(freedom / (1 - r**2)))
    return -np.sign(r) * special.ndtri(np.maximum(tail, 1e-300))
