"""Settings of the `tikhonov` method."""

from pydantic import Field

from mrsiflow.config.base import Settings


class TikhonovSettings(Settings):
    """Least squares with a smoothness penalty, one time frame at a time."""

    smoothness: float | None = Field(None, gt=0)
    """Weight of the squared differences between voxels, relative to what the data say about one
    voxel. By default the corner of the L-curve."""
    tolerance: float = Field(1e-4, gt=0, lt=1)
    """Relative residual of the normal equations at which the solver stops."""
    max_iterations: int = Field(100, ge=1)
    """Iterations after which the solver stops with a warning."""
