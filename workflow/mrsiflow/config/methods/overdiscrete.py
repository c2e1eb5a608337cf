"""Settings of the `overdiscrete` method."""

from typing import Literal

from pydantic import Field

from mrsiflow.config.base import Settings


class OverdiscreteSettings(Settings):
    """Overdiscrete reconstruction: shift each sub-voxel by its own field, then average."""

    field: Literal["measured", "fitted", "mean_removed", "random"] = "measured"
    """The map: the session's, the spectra's own shifts, or a control (the session's without each
    voxel's mean, or noise)."""
    subdivisions: int | None = Field(None, ge=1, le=16)
    """Sub-voxels along each encoded side of a voxel; by default the map's, and at least 2."""
    random_sd_hz: float = Field(0.8, ge=0)
    """Standard deviation of the `random` map."""
    seed: int = Field(0, ge=0)
    """Seed of the `random` map."""
