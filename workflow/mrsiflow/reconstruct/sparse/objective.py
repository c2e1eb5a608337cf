"""Equation 3 of Bhave et al., for spectra of shape (voxel, frequency)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.sparse

from mrsiflow.data import Array
from mrsiflow.operators.normal_equations import NormalEquations, mean_product
from mrsiflow.solvers.conjugate_gradient import Solution, conjugate_gradient
from mrsiflow.solvers.shrinkage import iterative_shrinkage


@dataclass(frozen=True, eq=False)
class Deconvolution:
    """min |A rho - m|^2 + smoothness |D rho|^2 + 2 sparsity noise_sd |rho|_1.

    A is the orthonormal inverse FFT, the line shape, and then the encoding behind `equations`.
    """

    equations: NormalEquations
    lines: Array
    """The line shape (voxel, time), of magnitude 1 at most."""
    laplacian: scipy.sparse.csr_array
    metabolites: Array
    """Where (voxel, frequency) the two penalties act."""
    ridge: Array
    """The weight (voxel, frequency) of |rho|^2 everywhere else."""

    def signal(self, spectra: Array) -> Array:
        """Return the FIDs (voxel, time) as the scanner sees them."""
        return self.lines * scipy.fft.ifft(spectra, norm="ortho")

    def solve(
        self,
        smoothness: float,
        sparsity: float,
        tolerance: float,
        max_iterations: int,
        start: Array | None = None,
    ) -> Solution:
        """Return the spectra at the minimum."""
        # Twice the Laplacian's diagonal bounds it, by Gershgorin's theorem.
        bound = 2 * smoothness * self.laplacian.diagonal()[:, None] * self.metabolites
        return iterative_shrinkage(
            lambda spectra: self._normal(spectra, smoothness),
            self._target,
            np.float32(sparsity * self.equations.noise_sd) * self.metabolites,
            self.equations.largest_eigenvalue + bound + self.ridge,
            start=start,
            tolerance=tolerance,
            max_iterations=max_iterations,
        )

    def debiased(self, spectra: Array, smoothness: float) -> Array:
        """Return `spectra` plus a ten times smoother reconstruction of their residual.

        The L1 norm takes the same height from a peak in every voxel, and all of its tails. That
        loss is smooth in space, unlike most of the noise that went with it, so only it returns.
        """
        residual = (self._target - self._normal(spectra, 0)) * self.metabolites
        found = conjugate_gradient(
            lambda x: self._normal(x, 10 * smoothness) * self.metabolites, residual, tolerance=0.1
        )
        return spectra + found.x

    def terms(self, spectra: Array) -> tuple[float, float, float]:
        """Return misfit (up to a constant), roughness and L1 norm, per entry of `spectra`."""
        misfit = self.equations.misfit(self.signal(spectra))
        misfit += mean_product(spectra, self.ridge * spectra)
        size = np.abs(spectra * self.metabolites).mean(dtype=float)
        return misfit, mean_product(spectra, self._curvature(spectra)), float(size)

    def _normal(self, spectra: Array, smoothness: float) -> Array:
        result = self._to_spectra(self.equations.gram @ self.signal(spectra))
        result += smoothness * self._curvature(spectra) + self.ridge * spectra
        return result

    def _curvature(self, spectra: Array) -> Array:
        # A real matrix acts on real and imaginary parts alike, at half the cost.
        parts = (spectra * self.metabolites).view(spectra.real.dtype)
        return (self.laplacian @ parts).view(spectra.dtype)

    def _to_spectra(self, fids: Array) -> Array:
        return scipy.fft.fft(self.lines.conj() * fids, norm="ortho")

    @cached_property
    def _target(self) -> Array:
        return self._to_spectra(self.equations.target)
