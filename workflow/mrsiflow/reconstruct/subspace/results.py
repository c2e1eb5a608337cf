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
    values: Array,
    deviations: Array,
    regional: Array,
    subspaces: Subspaces,
    names: tuple[str, ...],
    cells: Cells,
) -> tuple[dict[str, Array], dict[str, Array], dict[str, float]]:
    """Return the last three fields of `Modelled`, for each molecule and sum.

    `values` and `deviations` are the coefficients' (quantity, voxel), and `regional` (quantity,)
    is the variance that a voxel would have if its errors were its own.
    """
    wanted = [*names, *(total for total in SUMS if total not in names)]
    members = np.array([np.isin(names, (name, *SUMS.get(name, ()))) for name in wanted])
    amounts = members @ subspaces.compositions.T
    variances = amounts**2 @ deviations**2
    typical = np.quantile(variances, 0.7, axis=1)  # Among the voxels that are mostly tissue.
    shared = np.divide(amounts**2 @ regional, typical, out=np.ones(len(wanted)), where=typical > 0)
    return (
        dict(zip(wanted, cells.images(amounts @ values), strict=True)),
        dict(zip(wanted, cells.images(np.sqrt(variances)), strict=True)),
        dict(zip(wanted, shared.clip(1).tolist(), strict=True)),
    )
