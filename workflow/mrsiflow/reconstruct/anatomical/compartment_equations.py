"""Least squares for images that are a sum of masks, each with a FID of its own."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from mrsiflow.data import Array
from mrsiflow.errors import InputError
from mrsiflow.parallel import map_chunks
from mrsiflow.reconstruct.anatomical.signal_model import Model

_MOST_BYTES = 4 * 2**30  # Of the encoded masks: what a laptop can spare.
_CHUNK_VALUES = 2**22  # Keeps each thread's scratch arrays to tens of megabytes.


@dataclass(frozen=True, eq=False)
class CompartmentEquations:
    """`grams[t] @ c[t] = targets[t]` minimises `|y[t] - E[t] masks c[t]|^2` at each time point."""

    grams: Array
    """(time, mask, mask)."""
    targets: Array
    """(time, mask)."""

    @classmethod
    def of(cls, model: Model, masks: scipy.sparse.csc_array) -> "CompartmentEquations":
        """Take high-resolution `masks` (voxel, mask) through the field and into k-space."""
        scan, count = model.scan, masks.shape[1]
        encoding = model.mixture(np.ones((1, scan.timing.points)), cutoff=1e-6)
        evolution, size = encoding.time_basis, scan.coils * len(scan.sampling)
        if 8 * size * count * len(evolution) > _MOST_BYTES:
            raise InputError(
                f"{count} masks of this scan would take over {_MOST_BYTES >> 30} GB",
                "Use fewer compartments or sub-volumes, or a lower polynomial order.",
            )
        root = np.sqrt(model.weights)[:, None]
        encoded = np.empty((len(evolution), count, size), np.complex64)
        for index in range(count):
            frames = root * encoding.forward(masks[:, [index]].toarray())
            encoded[:, index] = frames.reshape(size, -1).T

        def products(times: slice) -> tuple[Array, Array]:
            columns = np.tensordot(evolution[:, times].T, encoded, 1)
            measured = (root * scan.samples[..., times]).reshape(size, -1).T
            adjoint = columns.conj()
            return adjoint @ columns.swapaxes(1, 2), (adjoint @ measured[..., None])[..., 0]

        parts = map_chunks(products, scan.timing.points, max(_CHUNK_VALUES // (size * count), 4))
        grams, targets = (np.concatenate(part) for part in zip(*parts, strict=True))
        return cls(grams, targets.astype(complex))

    def solve(self, penalty: Array | float = 0.0) -> Array:
        """Return c (time, mask), with the quadratic form `penalty` (mask, mask) added."""
        # Masks that the scan cannot tell apart share their signal instead of diverging.
        diagonal = np.abs(self.grams.diagonal(axis1=1, axis2=2)).max(axis=0).astype(float)
        added = penalty + np.diag(1e-6 * diagonal + 1e-12 * diagonal.max())

        def solve(times: slice) -> Array:
            return np.linalg.solve(self.grams[times] + added, self.targets[times, :, None])[..., 0]

        return np.concatenate(map_chunks(solve, len(self.grams), _CHUNK_VALUES // added.size))

    def explained(self) -> float:
        """Return the energy of the data that the least-squares solution accounts for."""
        return float(np.vdot(self.solve(), self.targets).real)
