"""The steps of sparse spectral deconvolution, from a scan to its spectra."""

from dataclasses import replace

import numpy as np
import scipy.fft

from mrsiflow.config.spiral_methods import SparseSettings
from mrsiflow.data import WATER_PPM, Array, Grid, Priors, Scan, Spectra, Timing, Volume
from mrsiflow.operators.encoding import line_shape
from mrsiflow.operators.normal_equations import NormalEquations, laplacian, normal_equations
from mrsiflow.priors.supports import Supports
from mrsiflow.recon import regularised
from mrsiflow.recon.sparse.nuisance import eliminate, wiener_ridge
from mrsiflow.recon.sparse.problem import Deconvolution
from mrsiflow.solvers.l_surface import LSurface, sweep

_SPARSITY_AXIS = np.geomspace(0.05, 0.8, 3)
# The decay of the best-shimmed tenth of the brain is taken for water's own T2, and is left in.
_NATURAL_PERCENTILE = 10


def reconstruct(scan: Scan, priors: Priors, grid: Grid, settings: SparseSettings) -> Spectra:
    """Solve min |A rho - m|^2 + smoothness |D rho|^2 + sparsity |rho|_1 over all frames at once.

    A holds each voxel's line shape. Both penalties spare the scalp and the water band.
    """
    supports, times = Supports.of(priors, scan.grid), scan.timing.times
    model = _Model(scan, priors, supports.brain, settings)
    fids = np.zeros((*scan.grid.shape, len(times)), np.complex64)
    weights = {"smoothness": settings.smoothness, "sparsity": settings.sparsity}
    details, convergence = {}, regularised.Convergence()
    for whole in normal_equations(scan, priors.sensitivities_on(scan.grid), supports.head):
        outside = ~supports.brain[whole.voxels, None]
        fat_ridge = wiener_ridge(whole, outside)
        equations, restore = eliminate(whole, supports.brain, fat_ridge)
        if None in weights.values():
            units = regularised.Units.of(equations, scan, priors)
            early = model.problem(equations, fat_ridge, regularised.early_points(len(times)))
            surface = _l_surface(early, units, settings)
            weights, details["l_surface"] = surface.corner(), surface.record()
        problem = model.problem(equations, fat_ridge, len(times))
        solution = problem.solve(
            **weights, tolerance=settings.tolerance, max_iterations=settings.max_iterations
        )
        convergence.add(solution)
        spectra = solution.x
        if settings.debias and weights["sparsity"]:
            spectra = problem.debiased(spectra, weights["smoothness"])
        unshift = line_shape(-model.field_hz[whole.voxels], times)
        fids[whole.voxels] = restore(problem.signal(spectra)) * unshift
        fids[equations.voxels] = scipy.fft.ifft(spectra, norm="ortho")
    details |= convergence.report("sparse", settings.tolerance)
    provenance = scan.provenance.after(
        "reconstruct", method="sparse", **weights, debias=settings.debias, **details
    )
    fids = _on_grid(fids, supports.brain, scan.grid, grid)
    return Spectra(fids, grid, scan.timing, provenance, priors.field_hz.on(grid))


def dephasing_rate(priors: Priors, grid: Grid, brain: Array) -> Array:
    """Return the decay (x, y, z) that is deconvolved: water's 1 / T2* beyond its natural part.

    Water relaxes faster than the metabolites, so taking out all of it would make their FIDs grow.
    """
    if priors.decay_rate is None:
        return np.zeros(grid.shape, np.float32)
    rate = priors.decay_rate.on(grid)
    return brain * (rate - np.percentile(rate[brain], _NATURAL_PERCENTILE)).clip(0)


class _Model:
    """The priors as maps (x, y, z) on the acquired matrix."""

    def __init__(self, scan: Scan, priors: Priors, brain: Array, settings: SparseSettings) -> None:
        self.scan, self.brain, self.water_band_hz = scan, brain, settings.water_band_hz
        self.field_hz = priors.field_hz.on(scan.grid)
        self.dephasing = dephasing_rate(priors, scan.grid, brain)

    def problem(self, equations: NormalEquations, fat_ridge: float, points: int) -> Deconvolution:
        """Return the problem of the first `points` time points."""
        voxels, timing = equations.voxels, replace(self.scan.timing, points=points)
        equations = replace(equations, target=equations.target[:, :points])
        brain, water = self.brain[voxels, None], _water_band(timing, self.water_band_hz)
        ridge = np.where(brain, water * wiener_ridge(equations, brain & water), fat_ridge)
        return Deconvolution(
            equations,
            line_shape(self.field_hz[voxels], timing.times, self.dephasing[voxels]),
            laplacian(voxels, regularised.coupling_distances(self.scan), self.brain),
            brain & ~water,
            ridge.astype(np.float32),
        )


def _water_band(timing: Timing, width_hz: float) -> Array:
    """Return the points of the spectrum around water, which a narrow bandwidth may alias."""
    half = timing.bandwidth / 2
    distance = (timing.frequencies - timing.to_hz(WATER_PPM) + half) % timing.bandwidth - half
    return np.abs(distance) < width_hz / 2


def _l_surface(
    problem: Deconvolution, units: regularised.Units, settings: SparseSettings
) -> LSurface:
    axes = {"smoothness": units.smoothness_axis, "sparsity": _SPARSITY_AXIS}
    axes |= {name: np.array([w]) for name in axes if (w := getattr(settings, name)) is not None}
    spectra = None

    def evaluate(smoothness: float, sparsity: float) -> tuple[float, float, float]:
        nonlocal spectra
        spectra = problem.solve(smoothness, sparsity, 3e-3, 60, start=spectra).x
        return problem.terms(spectra)

    misfit, roughness, size = sweep(axes, evaluate)
    terms = units.scaled(misfit, roughness)
    if settings.sparsity is None:
        terms["squared L1 norm"] = size**2 / units.roughness
    return LSurface(axes, terms)


def _on_grid(fids: Array, brain: Array, acquired: Grid, grid: Grid) -> Array:
    """Zero-fill the brain alone, since the fat would ring into it again."""
    if grid.shape == acquired.shape:
        return fids
    result = regularised.zero_filled(fids * brain[..., None], acquired, grid)
    outside = Volume(brain, acquired).on(grid) == 0
    np.copyto(result, Volume(fids, acquired).on(grid), where=outside[..., None])
    return result
