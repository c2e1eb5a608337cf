"""Settings of the two methods that correct for the field inside a voxel."""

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


class SpreadSettings(Settings):
    """SPREAD: deconvolve each voxel by the line shape that the field map predicts."""

    gaussian_hz: float = Field(0.75, ge=0)
    """Full width of the Gaussian broadening that damps the noise."""
    noise_weight: float = Field(1.0, gt=0)
    """Scale of the noise in the Wiener filter; lower gives narrower lines and more noise."""
