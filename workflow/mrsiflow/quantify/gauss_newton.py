"""Maximum a posteriori parameters of many spectra at once, by bounded Gauss-Newton steps.

Between steps, each spectrum's noise level, baseline variances and prior weights are estimated
anew. Long sums run in single precision, and the small systems are solved in double.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrsiflow.data import Array
from mrsiflow.quantify.model import Model
from mrsiflow.quantify.quality import noise_level
from mrsiflow.solvers.cholesky import whitener
from mrsiflow.solvers.nonnegative import nonnegative_minimum

_MAX_STEPS = 15
_TOLERANCE = 1.0
"""The fit ends with a step that lowers chi-square by less."""
_MODEL_ERROR = 1 / 300
"""No model is better than this share of its tallest peak, however little noise there is."""
_ROUNDING = 1e-13
"""Variance of the rounding errors in spectra of unit size."""
_TRUST = 0.6
"""A step in the line shape may change the model by this share."""
_RIDGE = 4e-6
"""Damping, relative to the diagonal, that outweighs the rounding of single precision."""


@dataclass(eq=False)
class Estimate:
    """The state of the fit. The first axis of each array is the voxel."""

    parameters: Array
    variances: Array
    """The baseline's, (voxel, echo, part)."""
    noise: Array
    """Variance of a complex point."""
    scatter: Array
    """Covariance (voxel, signal, signal) that noise gives the amplitudes."""
    response: Array
    """Derivative (voxel, signal, signal) of the fitted amplitudes by the true ones."""
    baseline: Array
    """Coordinates (voxel, echo, n) in the baseline's span."""
    step: Array
    pace: Array
    """The share of a full step that is taken. It drops when the steps turn back."""


class _Linearised(NamedTuple):
    """Products of the model's columns and, as a last column, the residual."""

    gram: Array
    """(voxel, column, column), with the baseline integrated out."""
    inside: Array
    """Coordinates (voxel, echo, column, n) in the baseline's span."""
    whiten: Array
    white: Array
    """`inside`, whitened."""
    least_noise: Array


def estimate(model: Model, spectra: Array, parameters: Array, variances: Array) -> Estimate:
    """Fit `spectra` (voxel, echo, point) of about unit size, from the given start."""
    outside, inside = model.baseline.split(spectra)
    voxels, size = parameters.shape
    state = Estimate(
        parameters=parameters.copy(),
        variances=np.repeat(variances[:, None], spectra.shape[1], axis=1),
        noise=2 * noise_level(outside[:, 0]).astype(float) ** 2,
        scatter=np.zeros((voxels, model.count, model.count)),
        response=np.zeros((voxels, model.count, model.count)),
        baseline=np.zeros_like(inside),
        step=np.zeros((voxels, size)),
        pace=np.ones(voxels),
    )
    active = np.arange(voxels)
    for index in range(_MAX_STEPS):
        part = Estimate(**{name: array[active] for name, array in vars(state).items()})
        done = _advance(model, part, outside[active], inside[active], index)
        for name, array in vars(part).items():
            getattr(state, name)[active] = array
        active = active[~done]
        if not len(active):
            break
    return state


def _advance(model: Model, state: Estimate, outside: Array, inside: Array, index: int) -> Array:
    """Take step number `index` in place, and return which voxels need no more."""
    local = _linearise(model, state, outside, inside)
    state.noise = np.maximum(state.noise, local.least_noise)
    information, gradient = _normal_equations(model, local.gram * (2 / state.noise[:, None, None]))
    pull, curvature = model.prior(state.parameters, information)
    gradient -= pull
    hessian = information + curvature
    root = _covariance_root(hessian)
    covariance = root.mT @ root
    step = _bounded_step(covariance, gradient, model.least - state.parameters)
    gain = state.pace * np.vecdot(step, 2 * gradient - _times(hessian, step))
    done = (gain < _TOLERANCE) & (index > 0) | (index == _MAX_STEPS - 1)
    _record_uncertainty(model, state, local, information, done)
    _move(model, state, step, hessian, local.gram)
    parameters_used = np.einsum("vij,vij->v", covariance, information)
    freedom = np.maximum(outside[0].size - 2 * outside.shape[1] - parameters_used / 2, 1)
    _learn_nuisance(model, state, local, step, root, freedom)
    return done


def _linearise(model: Model, state: Estimate, outside: Array, inside: Array) -> _Linearised:
    count, span = model.count, model.baseline.span
    columns = model.columns(state.parameters)
    metabolites = (state.parameters[:, :count] * model.signals.is_metabolite).astype(np.float32)
    peak = np.abs(metabolites[:, None] @ columns[:, :count, 0]).max(axis=(1, 2))
    # The data's part inside the span joins later: water would swamp single precision here.
    np.subtract(outside, columns[:, count], out=columns[:, -1])
    by_echo = columns.swapaxes(1, 2)
    within = by_echo @ span.conj()
    total = within.copy()
    total[:, :, -1] += inside
    whiten = model.baseline.whitener(state.variances)
    white = total @ whiten.mT
    by_echo += (white - within) @ span.T
    flat = columns.reshape(*columns.shape[:2], -1)
    least_noise = (_MODEL_ERROR * peak) ** 2 + _ROUNDING
    return _Linearised(flat.conj() @ flat.mT, total, whiten, white, least_noise)


def _normal_equations(model: Model, gram: Array) -> tuple[Array, Array]:
    """Return the real matrix and right-hand side; imaginary parts have `i` times the column."""
    count = model.count
    square, slope = gram[:, :-1, :-1], gram[:, :-1, -1]
    tail = square[:, :, count:]
    matrix = np.block([[square.real, -tail.imag], [-tail.imag.mT, tail[:, count:].real]])
    return matrix, model.pack(slope[:, :count].real, slope[:, count:])


def _bounded_step(covariance: Array, gradient: Array, least: Array) -> Array:
    """Return the Newton step that is at least `least`, through the bounds' multipliers."""
    bounded = np.flatnonzero(np.isfinite(least[0]))
    free = _times(covariance, gradient)
    response = covariance[:, :, bounded]
    shortfall = (least - free)[:, bounded]
    multipliers = nonnegative_minimum(response[:, bounded], shortfall, shortfall > 0)
    return free + _times(response, multipliers)


def _move(model: Model, state: Estimate, step: Array, hessian: Array, gram: Array) -> None:
    """Take as much of `step` as the linearisation can be trusted for."""
    count, previous = model.count, _times(hessian, state.step)
    turned = np.vecdot(previous, step) < -0.7 * np.vecdot(previous, state.step)
    state.pace = np.where(turned, state.pace / 2, np.minimum(state.pace * 1.3, 1))
    change = _quadratic(gram[:, count:-1, count:-1], model.unpack(step)[1])
    reach = _TRUST * np.sqrt((gram[:, count, count].real + state.noise) / np.maximum(change, 1e-30))
    state.step = step * np.minimum(state.pace, reach)[:, None]
    state.parameters = np.maximum(state.parameters + state.step, model.least)


def _learn_nuisance(
    model: Model, state: Estimate, local: _Linearised, step: Array, root: Array, freedom: Array
) -> None:
    """Estimate the noise and the baseline from the residual that a full step would leave."""
    mixture = np.hstack([*model.unpack(-step), np.ones((len(step), 1))]).astype(np.complex64)
    left = _times(local.white.mT, mixture[:, None])
    state.baseline = _times(local.inside.mT, mixture[:, None])
    state.baseline -= _times(local.whiten.conj().mT, left)
    scatter = (root / np.sqrt(state.noise)[:, None, None]).astype(np.float32)
    explained = np.dstack(model.unpack(scatter))[:, None] @ local.white[:, :, :-1]
    state.noise = np.maximum(_quadratic(local.gram, mixture) / freedom, local.least_noise)
    left /= np.sqrt(state.noise)[:, None, None]
    state.variances = model.baseline.update(state.variances, local.whiten, left, explained.mT)


def _record_uncertainty(
    model: Model, state: Estimate, local: _Linearised, information: Array, done: Array
) -> None:
    """Propagate the noise through the linearised fit of the voxels that are `done`."""
    information = information[done]
    root = _covariance_root(information + model.prior(state.parameters[done], information, True)[1])
    rows = root.mT[:, : model.count] @ root
    response = rows @ information
    # `information` counts the baseline as noise too, but a baseline does not vary on a repeat.
    scaled = (rows * np.sqrt(2 / state.noise[done])[:, None, None]).astype(np.float32)
    both = np.dstack(model.unpack(scaled))[:, None] @ local.white[done, :, :-1]
    noise = both @ local.whiten[done].conj()
    baseline = (both @ both.conj().mT - noise @ noise.conj().mT).real.sum(axis=1)
    state.scatter[done] = response @ rows.mT - baseline
    state.response[done] = response[:, :, : model.count]


def _covariance_root(hessian: Array) -> Array:
    return whitener(hessian * (1 + _RIDGE * np.eye(hessian.shape[1])))


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., None])[..., 0]


def _quadratic(matrix: Array, vector: Array) -> Array:
    return np.vecdot(vector, _times(matrix, vector)).real
