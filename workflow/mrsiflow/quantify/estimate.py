"""Maximum a posteriori parameters of many spectra at once, by bounded Gauss-Newton steps.

Between steps, each spectrum's noise level, baseline variances and prior weights are re-estimated.
Long sums run in single precision; the small systems are solved in double.
"""

from dataclasses import dataclass

import numpy as np

from mrsiflow.data import Array
from mrsiflow.quantify.model import Model
from mrsiflow.quantify.quality import noise_level
from mrsiflow.solvers.cholesky import whitener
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
        noise=np.zeros(voxels),
        variances=model.baseline.start(voxels, spectra.shape[1]),
        covariance=np.zeros((voxels, size, size)),
        baseline=np.zeros_like(inside),
        step=np.zeros((voxels, size)),
        pace=np.ones(voxels),
    )
    open_ = np.arange(voxels)
    for index in range(_MAX_STEPS):
        part = Estimate(**{name: array[open_] for name, array in vars(state).items()})
        gain = _advance(model, part, inside[open_], outside[open_])
        for name, array in vars(part).items():
            getattr(state, name)[open_] = array
        open_ = open_[(gain > _TOLERANCE) | (index < 1)]
        if not len(open_):
            break
    return state


def _advance(model: Model, state: Estimate, inside: Array, outside: Array) -> Array:
    """Take one step in place, and return the drop in chi-square that it promised."""
    count = model.count
    columns = model.columns(state.parameters)
    # The residual rides along as a last column, so one product gives Hessian, gradient and cost.
    np.subtract(outside, columns[:, count], out=columns[:, -1])
    flat = columns.reshape(*columns.shape[:2], -1)
    plain = flat.conj() @ flat.mT
    within = model.baseline.span.conj().T @ columns.transpose(0, 2, 3, 1)
    gram = plain - _gram(within)
    within[..., -1] += inside
    whiten = model.baseline.whitener(state.variances)
    white = whiten @ within
    gram += _gram(white)

    floor = (_MODEL_ERROR * _metabolite_peak(model, columns, state.parameters)) ** 2 + 1e-14
    if not state.noise.any():
        state.noise = np.maximum(2 * noise_level(columns[:, -1, 0]) ** 2, floor).astype(float)
    scale = 2 / state.noise[:, None]
    sizes = np.einsum("vii->vi", plain).real[:, :-1]
    information = _real_matrix(gram[:, :-1, :-1], count) * scale[..., None]
    hessian, pull = _prior(model, state, sizes)
    hessian += information
    ridge = _RIDGE * scale * np.concatenate([sizes, sizes[:, count:]], axis=1)
    np.einsum("vii->vi", hessian)[:] += ridge
    slope = gram[:, :-1, -1]
    gradient = model.pack(slope[:, :count].real, slope[:, count:]) * scale + pull
    root = whitener(hessian)
    state.covariance = root.mT @ root
    step = _bounded_step(state.covariance, gradient, model.least - state.parameters)

    curved = _times(hessian, step)
    gain = np.sum(step * (2 * gradient - curved), axis=1)
    turned = np.sum(curved * state.step, axis=1) < -0.7 * np.sum(
        state.step * _times(hessian, state.step), axis=1
    )
    state.pace = np.where(turned, state.pace / 2, np.minimum(state.pace * 1.3, 1))
    amplitudes, coefficients = model.unpack(step)
    change = _quadratic(plain[:, count:-1, count:-1], coefficients)
    reach = _TRUST * np.sqrt((sizes[:, count] + 1e-30) / np.maximum(change, 1e-36))
    state.step = step * np.minimum(state.pace, reach)[:, None]
    state.parameters = np.maximum(state.parameters + state.step, model.least)

    # What the full step would leave over tells the noise and the baseline.
    mixture = np.concatenate([-amplitudes, -coefficients, np.ones((len(step), 1))], axis=1)
    mixture = mixture.astype(np.complex64)
    used = np.einsum("vij,vij->v", state.covariance, information) / 2
    freedom = np.maximum(outside[0].size - 2 * outside.shape[1] - used, 1)
    noise = np.maximum(_quadratic(gram, mixture) / freedom, floor)
    left = _times(white, mixture[:, None])
    state.baseline = _times(within, mixture[:, None]) - _times(whiten.conj().mT, left)
    spread = np.concatenate(
        model.unpack((root / np.sqrt(state.noise)[:, None, None]).astype(np.float32)), axis=2
    )
    explained = white[..., :-1] @ spread.mT[:, None]
    left /= np.sqrt(noise)[:, None, None]
    state.variances = model.baseline.update(state.variances, whiten, left, explained)
    state.noise = noise
    return gain * state.pace


def _gram(columns: Array) -> Array:
    flat = columns.reshape(len(columns), -1, columns.shape[-1])
    return flat.conj().mT @ flat


def _prior(model: Model, state: Estimate, sizes: Array) -> tuple[Array, Array]:
    """Return the priors' precision, and their pull on the parameters."""
    count, parameters = model.count, state.parameters
    precision = np.tile(np.diag(model.precision), (len(parameters), 1, 1))
    detectable = 3 * np.sqrt(state.noise / sizes[:, :count].mean(axis=1))
    precision[:, :count, :count] = model.ratios.precision(parameters[:, :count], detectable)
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


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., None])[..., 0]


def _quadratic(matrix: Array, vector: Array) -> Array:
    return np.sum(vector.conj() * _times(matrix, vector), axis=-1).real
