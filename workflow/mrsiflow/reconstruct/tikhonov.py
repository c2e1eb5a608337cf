"""Least squares with a smoothness penalty, the comparison method of Bhave et al."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from mrsiflow.config.methods.tikhonov import TikhonovSettings
from mrsiflow.data import Grid, Priors, Scan, Spectra
from mrsiflow.operators.differences import laplacian
from mrsiflow.operators.normal_equations import NormalEquations, mean_product, normal_equations
from mrsiflow.reconstruct import regularisation
from mrsiflow.reconstruct.head_mask import brain_and_head
from mrsiflow.solvers.conjugate_gradient import Operator, Solution, conjugate_gradient
from mrsiflow.solvers.l_surface import LSurface, sweep


def reconstruct(scan: Scan, priors: Priors, grid: Grid, settings: TikhonovSettings) -> Spectra:
    """Solve min |E x - y|^2 + smoothness |D x|^2 in each time frame, for x within the head."""
    _, head = brain_and_head(priors, scan.grid)
    fids = np.zeros((*scan.grid.shape, scan.timing.points), np.complex64)
    smoothness, convergence = settings.smoothness, regularisation.Convergence()
    details: dict[str, Any] = {}
    for equations in normal_equations(scan, priors.sensitivities_on(scan.grid), head):
        roughness = laplacian(equations.voxels, regularisation.coupling_distances(scan))
        if smoothness is None:
            curve = _l_curve(equations, roughness, regularisation.Units.of(equations, scan, priors))
            smoothness, details["l_surface"] = curve.corner()["smoothness"], curve.record()
        solution = _solve(equations, smoothness * roughness, settings)
        fids[equations.voxels] = solution.x
        convergence.add(solution)
    details |= convergence.report("tikhonov", settings.tolerance)
    provenance = scan.provenance.after(
        "reconstruct", method="tikhonov", smoothness=smoothness, **details
    )
    return Spectra(regularisation.zero_filled(fids, scan.grid, grid), grid, scan.timing, provenance)


def _solve(
    equations: NormalEquations, penalty: scipy.sparse.csr_array, settings: TikhonovSettings
) -> Solution:
    return conjugate_gradient(
        lambda x: equations.gram @ x + penalty @ x,
        equations.target,
        preconditioner=_inverse(equations, penalty),
        tolerance=settings.tolerance,
        max_iterations=settings.max_iterations,
    )


def _inverse(equations: NormalEquations, penalty: scipy.sparse.csr_array) -> Operator | None:
    """Factorise a dense system once for all frames; the solver then only checks and refines."""
    if not isinstance(equations.gram, np.ndarray):
        return None
    guard = equations.least_ridge * scipy.sparse.eye_array(penalty.shape[0], dtype=np.float32)
    factor = scipy.linalg.cho_factor(equations.gram + (penalty + guard), overwrite_a=True)
    return lambda residual: scipy.linalg.cho_solve(factor, residual)


def _l_curve(
    equations: NormalEquations, roughness: scipy.sparse.csr_array, units: regularisation.Units
) -> LSurface:
    # Frames are independent, so a few of them stand for all.
    count = regularisation.early_points(equations.target.shape[1])
    few = replace(equations, target=equations.target[:, : count : max(count // 16, 1)])

    def evaluate(smoothness: float) -> tuple[float, float]:
        x = _solve(few, smoothness * roughness, TikhonovSettings(tolerance=1e-3)).x
        return few.misfit(x), mean_product(x, roughness @ x)

    axes = {"smoothness": units.smoothness_axis}
    return LSurface(axes, units.scaled(*sweep(axes, evaluate)))
