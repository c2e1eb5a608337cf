"""Basis sets from chemical shifts and couplings."""

from functools import lru_cache

import numpy as np

from mrsiflow.basis.lines import Lines
from mrsiflow.basis.names import usual_name
from mrsiflow.basis.sequences import pulse_sequence
from mrsiflow.basis.spins import Pulse, SpinGroup, respond, spin_table
from mrsiflow.config.basis import USUAL_METABOLITES, BasisSettings
from mrsiflow.data import Basis, Timing
from mrsiflow.errors import InputError

_DEFAULTS = BasisSettings()


def simulate_lines(timing: Timing, settings: BasisSettings = _DEFAULTS) -> dict[str, Lines]:
    """Return each molecule's lines after the sequence, in protons and without relaxation."""
    table = spin_table()
    names = dict.fromkeys(map(usual_name, settings.metabolites or USUAL_METABOLITES))
    if unknown := [name for name in names if name not in table]:
        raise InputError(
            f"`basis.metabolites` names {', '.join(unknown)}, which cannot be simulated",
            f"Give a basis file, or choose from {', '.join(sorted(table, key=str.lower))}.",
        )
    pulses, _ = pulse_sequence(timing, settings)
    return {name: _lines(name, tuple(pulses), timing.mhz, timing.centre_ppm) for name in names}


@lru_cache(maxsize=256)
def _lines(name: str, pulses: tuple[Pulse, ...], mhz: float, centre_ppm: float) -> Lines:
    # Dividing by one proton on resonance removes the receiver phase and STEAM's factor of a half.
    proton = SpinGroup(np.array([centre_ppm]), np.zeros((1, 1)))
    unit = respond(proton, pulses, mhz, centre_ppm).amplitudes.sum()
    parts = (respond(group, pulses, mhz, centre_ppm) for group in spin_table()[name])
    return Lines.merged(Lines(part.hz, part.amplitudes / unit) for part in parts)


def simulate_basis(timing: Timing, settings: BasisSettings = _DEFAULTS) -> Basis:
    """Return the undamped signal of each molecule at `timing.times`, for ideal pulses."""
    lines = simulate_lines(timing, settings)
    fids = np.stack([molecule.fid(timing) for molecule in lines.values()])
    _, sequence = pulse_sequence(timing, settings)
    source = f"simulated with ideal pulses at {timing.mhz:.1f} MHz: {sequence}"
    return Basis(tuple(lines), fids, timing, source=source)
