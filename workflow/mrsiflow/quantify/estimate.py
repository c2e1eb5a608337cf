"""Maximum a posteriori parameters of many spectra at once, by bounded Gauss-Newton steps.

Between steps, each spectrum's noise level, baseline variances and prior weights are re-estimated.
Long sums run in single precision; the small systems are solved in double.
"""

from dataclasses import dataclass

import numpy as np

from mrsiflow.data import Array
from mrsiflow.quantify.model import Model
from mrsiflow.solvers.nonnegative import nonnegative_minimum

_MAX_STEPS = 20
_TOLERANCE = 0.5
"""The fit ends when a step would lower chi-square by less."""
_MODEL_ERROR = 1 / 300
"""No model is better than this share of its tallest peak, however little noise there is."""
_TRUST = 0.6
"""A step may change the line shape's part of the model by this share."""
_RIDGE = 2e-6
"""Damping, relative to the diagonal, that outweighs the rounding of single precision."""


@dataclass(eq=False)
class Estimate:
    """The state of the fit. The first axis of each array is the voxel."""

    parameters: Array
    noise: Array
    """Variance of a complex point."""
    variances: Array
    """The baseline's."""
    covariance: Array
    baseline: Array
    """(voxel, echo, n) in the baseline's span."""
    step: Array
    pace: Array
    """The share of a full step that is taken. It drops when the steps turn back."""


def estimate(model: Model, spectra: Array, start: Array) -> Estimate:
    """Fit `spectra` (voxel, echo, point), of about unit size, from the parameters `start`."""
    span = model.baseline.span
    inside = spectra @ span.conj()
    outside = spectra - inside @ span.T
    voxels, size = start.shape
    state = Estimate(
        parameters=start.copy(),
        noise=0.1 * np.mean(np.abs(outside) ** 2, axis=(1, 2), dtype=float) + 1e-14,
        variances=model.baseline.start(voxels, spectra.shape[1]),
        covariance=np.zeros((voxels, size, size)),
        baseline=np.zeros(inside.shape, complex),
        step=np.zeros((voxels, size)),
        pace=np.ones(voxels),
    )
    open_ = np.arange(voxels)
    for index in range(_MAX_STEPS):
        part = Estimate(**{name: array[open_] for name, array in vars(state).items()})
        gain = _advance(model, part, inside[open_], outside[open_])
        for name, array in vars(part).items():
            getattr(state, name)[open_] = array
        open_ = open_[(gain > _TOLERANCE) | (index < 2)]
        if not len(open_):
            break
    return state


def _advance(model: Model, state: Estimate, inside: Array, outside: Array) -> Array:
    """Take one step in place, and return the drop in chi-square that it promised."""
    columns = model.columns(state.parameters)
    predicted = columns[:, model.count]
    # The residual rides along as a last column, so one product gives Hessian, gradient and cost.
    columns = np.concatenate([columns, (outside - predicted)[:, None]], axis=1)
    flat = columns.reshape(*columns.shape[:2], -1)
    plain = (flat.conj() @ flat.mT).astype(complex)
    within = (columns.swapaxes(1, 2) @ model.baseline.span.conj()).mT.astype(complex)
    gram = plain - (within.conj().mT @ within).sum(axis=1)
    within[..., -1] += inside
    weights = model.baseline.weights(state.variances)
    weighted = weights @ within
    gram += (within.conj().mT @ weighted).sum(axis=1)

    scale = 2 / state.noise[:, None]
    sizes = np.einsum("vii->vi", plain).real[:, :-1]
    information = _real_matrix(gram[:, :-1, :-1], model.count) * scale[..., None]
    hessian, pull = _prior(model, state, sizes)
    hessian += information
    ridge = _RIDGE * scale * np.concatenate([sizes, sizes[:, model.count :]], axis=1)
    np.einsum("vii->vi", hessian)[:] += ridge
    slope = gram[:, :-1, -1]
    gradient = model.pack(slope[:, : model.count].real, slope[:, model.count :]) * scale + pull
    state.covariance = np.linalg.inv(hessian)
    step = _bounded_step(state.covariance, gradient, model.least - state.parameters)

    curved = _times(hessian, step)
    gain = np.sum(step * (2 * gradient - curved), axis=1)
    turned = np.sum(curved * state.step, axis=1) < -0.5 * np.sum(curved * step, axis=1)
    state.pace = np.where(turned, state.pace / 2, np.minimum(state.pace * 1.3, 1))
    amplitudes, coefficients = model.unpack(step)
    change = _quadratic(plain[:, model.count : -1, model.count : -1], coefficients)
    reach = _TRUST * np.sqrt((sizes[:, model.count] + 1e-30) / np.maximum(change, 1e-36))
    state.step = step * np.minimum(state.pace, reach)[:, None]
    state.parameters = np.maximum(state.parameters + state.step, model.least)

    # What the full step would leave over tells the noise and the baseline.
    mixture = np.concatenate([-amplitudes, -coefficients, np.ones((len(step), 1))], axis=1)
    used = np.einsum("vij,vij->v", state.covariance, information) / 2
    freedom = np.maximum(outside[0].size - 2 * outside.shape[1] - used, 1)
    floor = (_MODEL_ERROR * _metabolite_peak(model, columns, state.parameters)) ** 2
    noise = np.maximum(_quadratic(gram, mixture) / freedom, floor + 1e-14)
    left = _times(weighted, mixture[:, None])
    state.baseline = _times(within, mixture[:, None]) - left
    spread = _complex_matrix(state.covariance, model.count) / state.noise[:, None, None]
    expected = weights - weighted[..., :-1] @ spread[:, None] @ weighted[..., :-1].conj().mT
    left /= np.sqrt(noise)[:, None, None]
    state.variances = model.baseline.update(state.variances, left, expected)
    state.noise = noise
    return gain * state.pace


def _prior(model: Model, state: Estimate, sizes: Array) -> tuple[Array, Array]:
    """Return the priors' precision, and their pull on the parameters."""
    count, parameters = model.count, state.parameters
    precision = np.tile(np.diag(model.precision), (len(parameters), 1, 1))
    detectable = np.sqrt(state.noise / sizes[:, :count].mean(axis=1))
    # Before the first step there are no amplitudes to take ratios of.
    least_level = detectable * np.where(parameters[:, :count].any(axis=1), 3, 300)
    precision[:, :count, :count] = model.ratios.precision(parameters[:, :count], least_level)
    return precision, _times(precision, model.mean - parameters)


def _bounded_step(covariance: Array, gradient: Array, least: Array) -> Array:
    """Return the Newton step that is at least `least`, through the bounds' multipliers."""
    bounded = np.flatnonzero(np.isfinite(least[0]))
    free = _times(covariance, gradient)
    response = covariance[:, :, bounded]
    shortfall = (least - free)[:, bounded]
    multipliers = nonnegative_minimum(response[:, bounded], shortfall, shortfall > 0)
    return free + _times(response, multipliers)


def _metabolite_peak(model: Model, columns: Array, parameters: Array) -> Array:
    amplitudes = (parameters[:, : model.count] * model.signals.is_metabolite).astype(np.float32)
    return np.abs(amplitudes[:, None] @ columns[:, : model.count, 0]).max(axis=(1, 2))


def _real_matrix(gram: Array, count: int) -> Array:
    """Extend a Gram matrix by `i` times each column after `count`, and return its real part."""
    tail = gram[:, :, count:]
    return np.block([[gram.real, -tail.imag], [-tail.imag.mT, tail[:, count:].real]])


def _complex_matrix(covariance: Array, count: int) -> Array:
    """Return the covariance of amplitudes and complex coefficients from that of their parts."""
    size = (covariance.shape[1] + count) // 2
    rows = covariance[:, :size].astype(complex)
    rows[:, count:] += 1j * covariance[:, size:]
    rows[:, :, count:size] -= 1j * rows[:, :, size:]
    return rows[:, :, :size]


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., None])[..., 0]


def _quadratic(matrix: Array, vector: Array) -> Array:
    return np.sum(vector.conj() * _times(matrix, vector), axis=-1).real
