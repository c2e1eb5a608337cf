"""Settings of the `bayes` method."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from mrsiflow.config.base import Settings


class BayesSettings(Settings):
    """The sub-volume model with k-space extrapolation."""

    subvolumes: tuple[PositiveInt, PositiveInt, PositiveInt] = (4, 8, 3)
    """Number of blocks into which the head is cut along each axis."""
    merge_below: float = Field(0.1, ge=0, le=1)
    """A sub-volume whose tissue fills less than this share of a block joins a neighbour."""
    weight: NonNegativeFloat = 0.02
    """Pull of a sub-volume towards its tissue's mean, relative to the data of a full block.
    0 is the paper's maximum likelihood, under which small sub-volumes can run wild."""
    border_mm: NonNegativeFloat = 12.0
    """Distance from a border between sub-volumes within which it is smoothed."""
    max_broadening_hz: PositiveFloat = 25.0
    """Regions whose lines are broadened by more than this are not extrapolated."""
    solver: Literal["fast", "em"] = "fast"
    """`em` is the published iteration; `fast` reaches its fixed point by conjugate gradients."""
    tolerance: PositiveFloat = 1e-3
    """Relative change (`em`) or relative residual (`fast`) at which the solver stops."""
