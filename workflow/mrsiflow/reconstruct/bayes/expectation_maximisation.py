"""The most probable amounts b (sub-volume, signal), by two routes."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from mrsiflow.data import Array
from mrsiflow.reconstruct.anatomical.compartment_equations import CompartmentEquations
from mrsiflow.reconstruct.anatomical.signal_model import FRAMES_AT_ONCE, Model
from mrsiflow.solvers.conjugate_gradient import Solution, conjugate_gradient

_MAX_EM_ITERATIONS = 500_000  # Each step goes only 1/n of the way, for n components.


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `|y - E masks b signals|^2 + trace(b^H prior b)`."""

    model: Model
    masks: scipy.sparse.csc_array
    """(voxel, sub-volume)."""
    signals: Array
    """Orthonormal (signal, time)."""
    prior: Array
    """(sub-volume, sub-volume)."""

    def by_em(self, tolerance: float) -> Solution:
        """Iterate the paper's two steps from b = 0.

        The E-step gives each of the n components its own signal plus 1/n of the residual, and the
        M-step refits it to that. Both are linear, so they run on the components' inner products.
        """
        gram, target = self._inner_products()
        energies, amounts = gram.diagonal().real, np.zeros(len(target), complex)
        iterations, change = 0, np.inf
        while change > tolerance and iterations < _MAX_EM_ITERATIONS:
            whole_step = (target - gram @ amounts.astype(np.complex64)) / energies
            amounts += whole_step / len(amounts)
            # The paper's test on the change of b, made independent of the data's scale and of n.
            change = float(np.abs(whole_step).max() / np.abs(amounts).max())
            iterations += 1
        table = amounts.reshape(-1, len(self.signals))
        return Solution(table, iterations, change, change <= tolerance)

    def by_conjugate_gradients(self, tolerance: float) -> Solution:
        """Go straight to EM's fixed point.

        With no field offset the normal matrix would be the masks' inner products in k-space, once
        for each signal. Its inverse is the preconditioner.
        """
        model, masks, encoding = self.model, self.masks, self.model.mixture(self.signals)
        inverse = np.linalg.pinv(self._field_free_gram() + self.prior, 1e-6, hermitian=True)
        measured = model.weights[:, None] * encoding.project(model.scan.samples)
        mean = masks.T / model.grid.size
        return conjugate_gradient(
            lambda amounts: mean @ encoding.normal(masks @ amounts) + self.prior @ amounts,
            mean @ encoding.adjoint(measured),
            preconditioner=lambda amounts: inverse @ amounts,
            tolerance=tolerance,
        )

    def _inner_products(self) -> tuple[Array, Array]:
        """Return those of the components with each other, prior included, and with the data."""
        equations, signals = CompartmentEquations.of(self.model, self.masks), self.signals
        target = (equations.targets.T @ signals.conj().T).ravel()
        pairs = signals.conj()[:, None] * signals
        gram = np.einsum("tpq,mnt->pmqn", equations.grams, pairs, optimize=True)
        prior = np.kron(self.prior, np.eye(len(signals), dtype=np.float32))
        return gram.reshape(prior.shape) + prior, target

    def _field_free_gram(self) -> Array:
        model, count = self.model, self.masks.shape[1]
        phased = scipy.sparse.csc_array(self.masks * model.phasors[:, None])
        parts = [
            model.encoding.forward(phased[:, start : start + FRAMES_AT_ONCE].toarray("C"))
            for start in range(0, count, FRAMES_AT_ONCE)
        ]
        columns = np.sqrt(model.weights)[:, None] * np.concatenate(parts, axis=-1)
        return columns.reshape(-1, count).conj().T @ columns.reshape(-1, count)
