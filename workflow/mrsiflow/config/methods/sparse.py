"""Settings of the `sparse` method."""

from pydantic import Field

from mrsiflow.config.base import Settings


class SparseSettings(Settings):
    """Sparse spectral deconvolution, with fat and water at full resolution."""

    smoothness: float | None = Field(None, gt=0)
    """Weight of the squared differences between brain voxels, relative to what the data say about
    one voxel. By default the corner of the L-surface."""
    sparsity: float | None = Field(None, ge=0)
    """Weight of the spectra's L1 norm, as a threshold in standard deviations of the noise. By
    default the corner of the L-surface."""
    debias: bool = True
    """Give back what the L1 norm takes from every peak. Without it the result is the paper's,
    and amplitudes are too low."""
    nuisance_removed: bool = True
    """Start from the scan without water and lipid. If false, the method separates them itself."""
    water_band_hz: float = Field(100.0, ge=0)
    """Width of the band around water that neither penalty acts in."""
    tolerance: float = Field(1e-3, gt=0, lt=1)
    """Relative violation of the optimality conditions at which the solver stops."""
    max_iterations: int = Field(300, ge=1)
    """Iterations after which the solver stops with a warning."""
