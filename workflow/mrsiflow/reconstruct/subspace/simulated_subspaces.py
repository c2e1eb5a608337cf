"""Learning each molecule's subspace over (t, TE) from simulated voxels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from mrsiflow.config.methods.subspace import SubspaceSettings
from mrsiflow.data import Array
from mrsiflow.operators.encoding import line_shape
from mrsiflow.quantify.signals import group_of
from mrsiflow.reconstruct.subspace.steady_state import Average

_VOXELS = 96  # Many more examples than functions are learnt from them.
_MOST_RANK = 8  # For one molecule: twice the number of properties that vary.


class _Spread(NamedTuple):
    """Standard deviations from voxel to voxel."""

    shift_ppm: float
    width_ppm: float
    t2_rate: float
    """Of 1 / T2, per second."""
    steady_state: float
    """Of the FID scan's strength, as a share of it."""


# All molecules of a voxel share its shim and flip angle.
_SHARED = _Spread(0.004, 0.006, 0.4, 0.05)
_OWN = _Spread(0.001, 0.002, 0.2, 0.02)  # So a metabolite's own part is small, unlike lipid's.
_OWN_BY_GROUP = {
    "macromolecules": _Spread(0.01, 0.02, 4.0, 0.2),
    "lipids": _Spread(0.08, 0.04, 8.0, 1.0),
}
# An amount varies with all others, with those of its group, and on its own, by these shares.
_COMMON_SD, _GROUP_SD, _MEMBER_SD = 0.2, 0.25, 0.1
# Weak molecules that can multiply in disease. A tight prior would smooth that away.
_LABILE_SD = {"Lac": 1.5, "2HG": 1.5, "Gln": 0.3, "Gly": 1.0, "Lip": 0.5}
# Molecules that can change where no other does.
_INDEPENDENT = ("GABA",)
# The least amount that is reckoned with, as a share of the main metabolites'.
_FLOOR = 0.15


@dataclass(frozen=True, eq=False)
class Subspaces:
    """The basis functions of all molecules, and a Gaussian prior of their coefficients."""

    functions: tuple[Array, ...]
    """For each scan, (function, time)."""
    molecule: Array
    """The index of each function's molecule, or -1 for what training scans added."""
    mean: Array
    """The coefficients (function,) of average tissue."""
    variations: Array
    """Rows (n, function) whose sum with white weights varies as the coefficients do."""
    independent: Array
    """Rows (n, function) of the molecules that may change where no other does, by any amount."""


def learn_subspaces(average: Average, amounts: Array, settings: SubspaceSettings) -> Subspaces:
    """Return subspaces around the `average` molecules, of which tissue has `amounts`."""
    rng = np.random.default_rng(settings.seed)
    signals = np.hstack(average.fids)
    groups = [group_of(name) for name in average.names]
    shared = _distortions(average, _SHARED, settings.spread, rng)
    own = {
        g: _distortions(average, _OWN_BY_GROUP.get(g, _OWN), settings.spread, rng) for g in groups
    }
    sizes = _plausible(average, amounts, groups)
    least = (1 - settings.energy) * np.linalg.norm(amounts @ signals) ** 2
    functions, coefficients = zip(
        *(
            _principal(signal * shared * own[group], least / size**2)
            for signal, group, size in zip(signals, groups, sizes, strict=True)
        ),
        strict=True,
    )
    molecule = np.repeat(np.arange(len(signals)), [len(rows) for rows in functions])
    per_unit = np.hstack(coefficients)
    typical = per_unit.mean(axis=0)
    mean = amounts[molecule] * typical
    variations = np.vstack(
        [
            (per_unit - typical) * sizes[molecule] / np.sqrt(_VOXELS),
            _COMMON_SD * mean,
            _amount_variations(average.names, sizes)[:, molecule] * typical,
        ]
    )
    independent = [
        (molecule == i) * typical for i, n in enumerate(average.names) if n in _INDEPENDENT
    ]
    ends = np.cumsum([timing.points for timing in average.timings])[:-1]
    by_scan = tuple(np.split(np.vstack(functions), ends, axis=1))
    return Subspaces(by_scan, molecule, mean, variations, np.reshape(independent, (-1, len(mean))))


def _distortions(average: Average, sd: _Spread, scale: float, rng: np.random.Generator) -> Array:
    """Return random envelopes (voxel, time of all scans) around one."""
    draws = rng.standard_normal((4, _VOXELS))
    # Whitened draws leave no chance correlation between, say, width and T2.
    draws = np.linalg.qr((draws - draws.mean(axis=1, keepdims=True)).T)[0].T * np.sqrt(_VOXELS)
    shift, width, rate, steady = scale * np.array(sd)[:, None] * draws
    first = average.timings[0]
    parts = []
    for timing in average.timings:
        if timing.sequence == "fid" and timing is not first:
            gain = 1 + steady
        else:
            gain = np.exp(-rate * ((timing.echo_time or 0) - (first.echo_time or 0)))
        # To first order in the width, so that a narrower line does not grow without bound.
        narrowing = 1 - np.outer(width, np.pi * timing.mhz * timing.times)
        parts.append(gain[:, None] * narrowing * line_shape(shift * timing.mhz, timing.times))
    return np.hstack(parts)


def _plausible(average: Average, amounts: Array, groups: list[str]) -> Array:
    """Return each amount, raised so that a molecule the brain lacks may still be in a lesion."""
    protons = np.abs(average.fids[0]).max(axis=1)
    level = np.sort(amounts * protons)[-3:].mean() / 6
    background = np.isin(groups, list(_OWN_BY_GROUP))
    return np.hypot(amounts, level * np.where(background, 2 * _FLOOR / protons, _FLOOR))


def _amount_variations(names: tuple[str, ...], sizes: Array) -> Array:
    """Return rows (n, molecule): one for each group such as tNAA, and one for each molecule."""
    groups = np.array([group_of(name) for name in names])
    single = np.array([np.count_nonzero(groups == g) == 1 or g == "other" for g in groups])
    together = [_GROUP_SD * (groups == group) * sizes for group in dict.fromkeys(groups[~single])]
    usual = np.where(single, _GROUP_SD, _MEMBER_SD)
    own = _LABILE_SD | dict.fromkeys(_INDEPENDENT, 0.0)
    alone = [own.get(name, sd) for name, sd in zip(names, usual, strict=True)]
    return np.vstack([*together, np.diag(alone * sizes)])


def _principal(examples: Array, least_energy: float) -> tuple[Array, Array]:
    """Return the functions (rank, time) with over `least_energy` per example, and at least one.

    The examples' coefficients (example, rank) come second. The first function has unit norm, and
    the others are smaller, which tells the encoding how much they matter.
    """
    count = len(examples)
    gram = examples @ examples.conj().T
    energies, mixtures = scipy.linalg.eigh(gram, subset_by_index=(count - _MOST_RANK, count - 1))
    rank = max(np.count_nonzero(energies > count * max(least_energy, 1e-9 * energies[-1])), 1)
    strengths, mixtures = np.sqrt(energies[::-1][:rank]), mixtures[:, ::-1][:, :rank]
    norms = np.sqrt(strengths / strengths[0])
    return (mixtures * norms / strengths).conj().T @ examples, mixtures * strengths / norms
