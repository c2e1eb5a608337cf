"""Settings of the two methods that correct for the field inside a voxel."""

from typing import Literal

from pydantic import Field

from mrsiflow.config.base import Settings


class OverdiscreteSettings(Settings):
    """Overdiscrete reconstruction: shift each sub-voxel by its own field, then average."""

    field: Literal["measured", "fitted", "mean_removed", "random"] = "measured"
    """The map: the session's own, the spectra's shifts, or one of two controls."""
    random_sd_hz: float = Field(0.8, ge=0)
    """Standard deviation of the `random` map."""
    seed: int = Field(0, ge=0)
    """Seed of the `random` map."""


class SpreadSettings(Settings):
    """SPREAD: deconvolve each voxel by the line shape that the field map predicts."""

    gaussian_hz: float = Field(2.0, ge=0)
    """Full width of the Gaussian line that takes the place of the field's broadening."""
