"""Settings of the `spread` method."""

from pydantic import Field

from mrsiflow.config.base import Settings


class SpreadSettings(Settings):
    """SPREAD: deconvolve each voxel by the line shape that the field map predicts."""

    gaussian_hz: float = Field(0.75, ge=0)
    """Full width of the Gaussian broadening that damps the noise."""
    noise_weight: float = Field(1.0, gt=0)
    """Scale of the noise in the Wiener filter; lower gives narrower lines and more noise."""
