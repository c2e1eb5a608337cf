"""Which k-space points a protocol acquires, and when."""

from dataclasses import dataclass

import numpy as np

from mrsiflow.data import Array, Grid, Sampling, Shape
from mrsiflow.simulate.design import Protocol
from mrsiflow.simulate.spiral import design_spiral

# The share of each dwell time in which a flyback EPSI gradient reads; in the rest it rewinds.
_EPSI_DUTY = 0.7
_FULLY_SAMPLED_RADIUS = 0.25  # Of the largest k: enough to resolve smooth coil sensitivities.


@dataclass(frozen=True, eq=False)
class Readout:
    """A scan's k-space points. In an echo train they are listed shot after shot."""

    sampling: Sampling
    grid: Grid
    shot_length: int = 1
    sample_time: float = 0.0
    """Seconds between the samples of one echo; 0 for phase encoding."""

    @property
    def delays(self) -> Array:
        """How long after the start of its echo each point is read, (sample,)."""
        return np.arange(len(self.sampling)) % self.shot_length * self.sample_time


def make_readout(protocol: Protocol, rng: np.random.Generator) -> Readout:
    """Return the readout of the protocol's metabolite scan."""
    grid, dwell = protocol.grid, protocol.timing.dwell
    if protocol.sampling == "spiral":
        return _spiral(grid, dwell, protocol.acceleration)
    if protocol.sampling == "epsi":
        points = Sampling.full(grid.shape[::-1]).points[:, ::-1]
        return Readout(Sampling(points), grid, grid.shape[0], _EPSI_DUTY * dwell / grid.shape[0])
    mask = sampling_mask(protocol.sampling, grid.shape, protocol.acceleration, rng)
    return Readout(Sampling.from_mask(mask), grid)


def sampling_mask(kind: str, shape: Shape, acceleration: float, rng: np.random.Generator) -> Array:
    """Return which points of a centred matrix are phase encoded."""
    points = Sampling.full(shape).points
    radius = np.linalg.norm(2 * points / shape, axis=1)
    centre = radius <= _FULLY_SAMPLED_RADIUS
    match kind:
        case "full":
            kept = np.ones(len(points), bool)
        case "elliptical":
            kept = radius <= 1
        case "caipirinha":
            period = round(acceleration)
            kept = centre | (points @ (1, max(period // 2, 1), 1) % period == 0)
        case "random":
            # The smallest exponential keys are a weighted draw without replacement.
            keys = rng.exponential(size=len(points)) * radius**2 * ~centre
            kept = keys <= np.quantile(keys, 1 / acceleration)
        case _:
            raise ValueError(f"there is no sampling called {kind!r}")
    return kept.reshape(shape)


def _spiral(grid: Grid, dwell: float, rim_pitch: float) -> Readout:
    """Return a stack of spirals. The smaller field of view needs the stronger gradients."""
    matrix = max(grid.shape[:2])
    arms, sample_time = design_spiral(matrix, min(grid.field_of_view[:2]), dwell, rim_pitch)
    kx, ky = arms.real.ravel() * grid.shape[0] / matrix, arms.imag.ravel() * grid.shape[1] / matrix
    partitions = np.arange(grid.shape[2]) - grid.shape[2] // 2
    points = np.concatenate([np.stack([kx, ky, np.full_like(kx, kz)], 1) for kz in partitions])
    return Readout(Sampling(points), grid, arms.shape[1], sample_time)
