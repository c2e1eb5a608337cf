"""A linear model at every voxel, each with its own subjects and its own grey-matter covariate.

An effect between subjects is tested on each subject's mean, and its regressor is shuffled among
them. An effect within subjects is tested on each scan's departure from its subject's mean, and
its regressor changes sign for whole subjects. The data stay put, and so does their coverage. The
regressor is first freed of the other covariates (the method of Smith in Winkler et al. 2014,
Permutation inference for the general linear model).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrsiflow.data import Array
from mrsiflow.statistics.design_matrix import Effect

# Age has under a hundredth of its variance within the subjects of a follow-up, and a session or
# its interaction with the group over half.
_WITHIN_SHARE = 0.1
_LEAST_FREEDOM = 2  # With fewer, the residual says nothing of the scatter.
_TINY = 1e-5  # Well above single precision's rounding.


@dataclass(frozen=True, eq=False)
class VoxelModel:
    """One effect on one map. Units are subjects or scans; voxels are those that can be tested."""

    testable: Array
    """(all voxels,)."""
    present: Array
    """(unit, voxel), 1 or 0."""
    residuals: Array
    """(unit, voxel): what the covariates leave of the data, at unit length."""
    length: Array
    """Their length (voxel,) before that."""
    covariates: Array
    """(covariate, unit, voxel), orthonormal at each voxel."""
    freedom: Array
    subjects: Array
    """How many each voxel has."""
    power: Array | None
    """The regressor's sum of squares (voxel,), where no shuffle changes it."""

    def correlations(self, regressors: Array) -> Array:
        """Return the partial correlation (shuffle, voxel) with each of (shuffle, unit)."""
        return regressors @ self.residuals / self._free_length(regressors)

    def estimates(self, regressor: Array) -> Array:
        """Return the effect (voxel,) in the data's unit."""
        return regressor @ self.residuals * self.length / self._free_length(regressor) ** 2

    def _free_length(self, regressors: Array) -> Array:
        power = regressors**2 @ self.present if self.power is None else self.power
        free = power - sum((regressors @ covariate) ** 2 for covariate in self.covariates)
        return np.sqrt(np.where(free > _TINY * power, free, np.inf))


class Comparison:
    """One effect of a design, on the scans that have all covariates."""

    def __init__(self, tested: Effect, effects: Sequence[Effect], subjects: Array) -> None:
        self._used = np.isfinite([effect.values for effect in effects]).all(axis=0)
        labels, self._subject = np.unique(subjects[self._used], return_inverse=True)
        self._members = (self._subject == np.arange(len(labels))[:, None]).astype(np.float32)
        self._cells = tested.cells[:, self._used]
        self.is_within = self._varies_within(tested)
        others = [e.values for e in effects if e is not tested and self._adjusts(e)]
        columns = np.transpose([tested.values, np.ones(len(subjects)), *others])[self._used]
        own, self._others = np.split(self._reduced(columns, np.ones(columns.shape)), [1], axis=1)
        explained = self._others @ np.linalg.lstsq(self._others, own, _TINY)[0]
        free = (own - explained)[:, 0]
        self.regressor = (free * (free @ free > _TINY * np.sum(own**2))).astype(np.float32)
        """(unit,); all zero if the effect is confounded with the others."""

    def shuffled(self, count: int, rng: np.random.Generator) -> Array:
        """Return regressors (shuffle, unit) as they might be with no effect."""
        if self.is_within:
            signs = rng.choice(np.array([-1, 1], np.float32), (count, len(self._members)))
            return signs[:, self._subject] * self.regressor
        return rng.permuted(np.tile(self.regressor, (count, 1)), axis=1)

    def model(self, values: Array, grey: Array, min_subjects: int) -> VoxelModel:
        """Prepare a map (scan, voxel) that is NaN where a scan has no value."""
        known = np.isfinite(values + grey)[self._used]
        if self.is_within:  # A subject's only scan says nothing.
            known &= (self._members @ known > 1)[self._subject]
        in_cells = [np.count_nonzero(self._members * cell @ known, axis=0) for cell in self._cells]
        enough = np.min(in_cells, axis=0) >= min_subjects * (2 if len(self._cells) == 1 else 1)
        known = known[:, enough]
        data, grey = (self._reduced(x[self._used][:, enough], known) for x in (values, grey))
        subjects = self._members @ known > 0
        present, power = subjects, None
        columns = [column[:, None] * np.ones(known.shape[1]) for column in self._others.T]
        if self.is_within:
            present, columns = known, [self._reduced(column, known) for column in columns]
            power = np.sum(self._reduced(self.regressor[:, None], known) ** 2, axis=0)
        covariates = _orthonormal([column * present for column in columns] + [grey])
        residuals = data - np.einsum("cuv,cv->uv", covariates, np.sum(covariates * data, axis=1))
        length = np.linalg.norm(residuals, axis=0)
        freedom = present.sum(axis=0) - covariates.any(axis=1).sum(axis=0) - 1
        freedom -= subjects.sum(axis=0) * self.is_within
        kept = (freedom >= _LEAST_FREEDOM) & (length > _TINY * np.linalg.norm(data, axis=0))
        enough[enough] = kept
        return VoxelModel(
            testable=enough,
            present=present[:, kept].astype(np.float32),
            residuals=(residuals[:, kept] / length[kept]).astype(np.float32),
            length=length[kept],
            covariates=np.ascontiguousarray(covariates[..., kept], np.float32),
            freedom=freedom[kept],
            subjects=subjects.sum(axis=0)[kept],
            power=None if power is None else power[kept].astype(np.float32),
        )

    def _varies_within(self, effect: Effect) -> bool:
        values = effect.values[self._used]
        departures = values - subject_means(values[:, None], self._members)[self._subject, 0]
        return bool(len(values)) and bool(departures.var() > _WITHIN_SHARE * values.var() > 0)

    def _adjusts(self, other: Effect) -> bool:
        """Tell whether an effect is a covariate here.

        Subjects' means absorb all that is between them. In those means, an interaction with the
        session would only repeat its other factor.
        """
        if self.is_within:
            return self._varies_within(other)
        return not (":" in other.term and self._varies_within(other))

    def _reduced(self, values: Array, known: Array) -> Array:
        """Return (scan, voxel) as (unit, voxel), with zeros for what is not `known`."""
        values = np.where(known, values, np.nan).astype(float)
        means = subject_means(values, self._members)
        return np.nan_to_num(values - means[self._subject] if self.is_within else means)


def subject_means(values: Array, members: Array) -> Array:
    """Return the means (subject, voxel) of (scan, voxel), given 1 or 0 for (subject, scan)."""
    counts = members @ np.isfinite(values)
    return members @ np.nan_to_num(values) / np.where(counts > 0, counts, np.nan)


def _orthonormal(columns: Sequence[Array]) -> Array:
    """Apply Gram-Schmidt at each voxel. A column that adds nothing there becomes zero."""
    basis: list[Array] = []
    for column in columns:
        rest = column - sum(unit * np.sum(unit * column, axis=0) for unit in basis)
        length = np.linalg.norm(rest, axis=0)
        adds = length > _TINY * np.linalg.norm(column, axis=0) + 1e-9
        basis.append(rest / np.where(adds, length, np.inf))
    return np.stack(basis)
