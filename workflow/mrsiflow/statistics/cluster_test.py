"""Clusters of an effect, with the family-wise error controlled by permutation.

Voxels beyond a threshold form clusters. Their mass, the sum of |z|, finds wide effects, and their
peak finds focal ones, which the subjects' brain-wide scatter would outweigh. A cluster is ranked by
whichever is rarer among the shuffles' largest, in any map and of either sign (Hayasaka and Nichols
2004, Combining voxel intensity and cluster extent with permutation test framework).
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
    largest = np.max([finder.largest(shuffled) for finder in finders.values()], axis=0)
    by_chance = _ranks(largest, largest)
    tests = {}
    for name, model in models.items():
        correlations = model.correlations(regressor[None])
        _, members, labels, sizes = finders[name].find(correlations)
        beaten = np.sum(by_chance <= _ranks(sizes, largest)[:, None], axis=1)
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

    def largest(self, regressors: Array) -> Array:
        """Return the largest mass and peak (shuffle, 2) for each of (shuffle, unit)."""
        largest = np.zeros((len(regressors), 2))
        count = max(_CHUNK_VALUES // len(self._threshold), 1)
        for start in range(0, len(regressors), count):
            correlations = self._model.correlations(regressors[start : start + count])
            shuffles, _, labels, sizes = self.find(correlations)
            np.maximum.at(largest, start + shuffles, sizes[labels])
        return largest

    def find(self, correlations: Array) -> tuple[Array, Array, Array, Array]:
        """Return shuffle, voxel and cluster of what is beyond the threshold, and the sizes.

        Those are (cluster, 2): mass and peak.
        """
        nodes = np.flatnonzero(np.abs(correlations) > self._threshold)
        shuffles, voxels = np.divmod(nodes, correlations.shape[1])
        values, neighbours = correlations.ravel()[nodes], self._next[:, voxels]
        wanted = nodes - voxels + neighbours
        found = np.searchsorted(nodes, wanted).clip(max=len(nodes) - 1)
        linked = (neighbours >= 0) & (nodes[found] == wanted) & (values[found] * values > 0)
        links = np.ones(linked.sum()), (np.nonzero(linked)[1], found[linked])
        graph = sparse.coo_array(links, (len(nodes), len(nodes)))
        count, labels = connected_components(graph, directed=False)
        z, peaks = np.abs(_z_scores(values, self._model.freedom[voxels])), np.zeros(count)
        np.maximum.at(peaks, labels, z)
        return shuffles, voxels, labels, np.stack([np.bincount(labels, z), peaks], axis=1)


def _ranks(sizes: Array, largest: Array) -> Array:
    """Return how many shuffles reach each mass, or each peak, whichever is fewer."""
    pairs = zip(np.sort(largest, axis=0).T, (1 - _TIE) * sizes.T, strict=True)
    return len(largest) - np.max([np.searchsorted(null, own) for null, own in pairs], axis=0)


def _z_scores(correlations: Array, freedom: Array) -> Array:
    """Return the normal deviates with the p-values of t, so that any two voxels compare."""
    r = correlations.astype(float).clip(-1 + 1e-6, 1 - 1e-6)
    tail = special.stdtr(freedom, -np.abs(r) * np.sqrt(freedom / (1 - r**2)))
    return -np.sign(r) * special.ndtri(np.maximum(tail, 1e-300))
