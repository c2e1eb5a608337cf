"""One scan's part in the joint fit."""

from dataclasses import dataclass

import numpy as np

from mrsiflow.data import Array
from mrsiflow.reconstruct.anatomical.signal_model import Model


@dataclass(frozen=True, eq=False)
class Term:
    """A scan's signal model, and what of its data must not count."""

    model: Model
    ignored: Array
    """Orthonormal FIDs (component, time)."""
    seen: Array
    """(voxel, 1): zero where the scan's signal has been blanked, and one elsewhere."""

    def visible(self, fids: Array) -> Array:
        """Return `fids` (..., time) without the ignored ones."""
        return fids - fids @ self.ignored.conj().T @ self.ignored

    def tissue_fids(self, tissues: Array) -> Array:
        """Return the FIDs (tissue, time) of the uniform `tissues` (voxel, tissue) that fit best."""
        model, scan, count = self.model, self.model.scan, tissues.shape[1]
        encoding = model.mixture(np.ones((1, scan.timing.points)), cutoff=1e-5)
        evolution = encoding.time_basis
        frames = np.concatenate([encoding.forward(self.seen * t[:, None]) for t in tissues.T], -1)
        adjoint = (model.weights[:, None] * frames.conj()).reshape(-1, frames.shape[-1]).T
        gram = (adjoint @ frames.reshape(-1, len(adjoint))).reshape(
            count, -1, count, len(evolution)
        )
        gram = np.einsum("ft,ufvg,gt->tuv", evolution.conj(), gram, evolution, optimize=True)
        matched = adjoint @ scan.samples.reshape(-1, scan.timing.points)
        matched = (evolution.conj() * matched.reshape(count, *evolution.shape)).sum(axis=1)
        # Tissues that the scan cannot tell apart get the same FID.
        damping = 1e-3 * np.trace(gram[0]).real * (np.eye(count) - 0.99 / count)
        return np.linalg.solve(gram + damping, matched.T[..., None])[..., 0].T
