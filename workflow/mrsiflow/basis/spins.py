"""Coupled protons under ideal pulses, by density matrix."""

import itertools
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from importlib.resources import files
from typing import Any

import numpy as np

from mrsiflow.basis.lines import Lines
from mrsiflow.data import Array

_NUCLEAR_STATES = {"P": (-0.5, 0.5), "N": (-1.0, 0.0, 1.0)}


@dataclass(frozen=True, eq=False)
class SpinGroup:
    """Protons that couple only to each other."""

    ppm: Array
    couplings_hz: Array
    """(proton, proton); only the upper triangle is read."""
    offsets_hz: Array | float = 0.0
    """Each proton's shift by other nuclei in one of their states."""
    weight: float = 1.0


@dataclass(frozen=True)
class Pulse:
    """A hard pulse about y and its crushers, then free evolution."""

    degrees: float
    order: int
    """The coherence order that survives the crushers; -1 is what the coil sees."""
    delay: float


@cache
def spin_table() -> dict[str, tuple[SpinGroup, ...]]:
    """Return the spin groups of each molecule that can be simulated."""
    table = tomllib.loads(files("mrsiflow.basis").joinpath("spins.toml").read_text("utf-8"))
    return {
        name: tuple(group for entry in entries for group in _groups(entry))
        for name, entries in table.items()
    }


def _groups(entry: dict[str, Any]) -> Iterator[SpinGroup]:
    """No pulse touches 31P or 14N, so each of their states is a group with shifted protons."""
    ppm = np.array(entry["ppm"])
    couplings = np.zeros((len(ppm), len(ppm)))
    couplings[np.triu_indices(len(ppm), 1)] = list(itertools.chain(*entry.get("j", [])))
    shifts = [
        np.outer(m, entry[nucleus]) for nucleus, m in _NUCLEAR_STATES.items() if nucleus in entry
    ]
    states = list(itertools.product(*shifts))
    for state in states:
        yield SpinGroup(ppm, couplings, sum(state, 0.0), entry.get("weight", 1) / len(states))


def respond(group: SpinGroup, pulses: Sequence[Pulse], mhz: float, centre_ppm: float) -> Lines:
    """Return the lines of `trace(rho(t) I+)` after `pulses`, starting from `rho = Iz`."""
    count = len(group.ppm)
    spins = _spin_states(count)
    total = spins.sum(axis=1)
    orders = total[:, None] - total
    energies, vectors = _eigenstates(group, (centre_ppm - group.ppm) * mhz + group.offsets_hz)
    transitions = energies[:, None] - energies

    density = np.diag(total).astype(complex)
    for pulse in pulses:
        rotation = vectors.T @ _rotation(pulse.degrees, count) @ vectors
        density = rotation @ density @ rotation.T * (orders == pulse.order)
        density *= np.exp(-2j * np.pi * transitions * pulse.delay)

    one_flip = np.abs(spins[:, None] - spins).sum(axis=2) == 1
    seen = orders == -1
    amplitudes = (density * (vectors.T @ one_flip @ vectors))[seen]
    return Lines(-transitions[seen], amplitudes * group.weight / 2**count)


def _spin_states(count: int) -> Array:
    """Return each spin's m in each product state, (state, spin)."""
    return np.array(list(itertools.product((0.5, -0.5), repeat=count)))


def _eigenstates(group: SpinGroup, hz: Array) -> tuple[Array, Array]:
    """Diagonalise `H = sum of f Iz + sum of J I.I` in Hz, keeping each state's total m."""
    spins = _spin_states(len(group.ppm))
    hamiltonian = np.diag(spins @ hz)
    states, bits = np.arange(len(spins)), 1 << np.arange(len(group.ppm))[::-1]
    for i, j in np.argwhere(np.triu(group.couplings_hz, 1)):
        coupling, opposed = group.couplings_hz[i, j], states[spins[:, i] != spins[:, j]]
        hamiltonian[states, states] += coupling * spins[:, i] * spins[:, j]
        hamiltonian[opposed, opposed ^ (bits[i] | bits[j])] += coupling / 2

    energies, vectors = np.empty(len(spins)), np.zeros_like(hamiltonian)
    total = spins.sum(axis=1)
    for level in np.unique(total):
        block = np.ix_(total == level, total == level)
        energies[total == level], vectors[block] = np.linalg.eigh(hamiltonian[block])
    return energies, vectors


@cache
def _rotation(degrees: float, count: int) -> Array:
    cos, sin = np.cos(np.radians(degrees) / 2), np.sin(np.radians(degrees) / 2)
    return reduce(np.kron, [np.array([[cos, -sin], [sin, cos]])] * count)
