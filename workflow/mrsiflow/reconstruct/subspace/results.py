"""From the joint fit to spectra and amplitudes."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from mrsiflow.data import Array, Scan, Spectra
from mrsiflow.data.basis import SUMS
from mrsiflow.reconstruct.subspace.cells import Cells
from mrsiflow.reconstruct.subspace.data_term import Term, without
from mrsiflow.reconstruct.subspace.simulated_subspaces import Subspaces

_SPAN_PRECISION = 1e-3  # Weaker directions only repeat the stronger ones.


def spectra_of(
    term: Term, amplitudes: Array, signals: Array, residual: Scan, details: dict[str, Any]
) -> Spectra:
    """Return `amplitudes @ signals`, and what the signals do not span as `fourier` would show it.

    That keeps unknown signals visible, and gives the quality criteria the scan's own noise.
    """
    residual = replace(residual, samples=without(residual.samples, term.water))
    sizes = np.linalg.norm(signals, axis=1, keepdims=True)
    even = signals / np.maximum(sizes, _SPAN_PRECISION * sizes.max())
    span = scipy.linalg.orth(even.T, _SPAN_PRECISION).T.astype(np.complex64)
    within = amplitudes @ (signals @ span.conj().T).astype(np.complex64)
    return term.model.spectra(within, span, residual, within_signals=0, **details)


def by_molecule(
    values: Array, deviations: Array, subspaces: Subspaces, names: tuple[str, ...], cells: Cells
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the maps (x, y, z) of each molecule and sum, and their standard deviations.

    `values` and `deviations` are the coefficients' (quantity, voxel).
    """
    wanted = [*names, *(total for total in SUMS if total not in names)]
    members = np.array([np.isin(names, (name, *SUMS.get(name, ()))) for name in wanted])
    amounts = members @ subspaces.compositions.T
    both = amounts @ values, np.sqrt(amounts**2 @ deviations**2)
    departures, spreads = (dict(zip(wanted, cells.images(maps), strict=True)) for maps in both)
    return departures, spreads
