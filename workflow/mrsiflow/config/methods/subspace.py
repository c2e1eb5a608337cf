"""Settings of the union-of-subspaces reconstruction."""

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from mrsiflow.config.base import ConfigPath, Settings


class SubspaceSettings(Settings):
    """Joint reconstruction of a FID scan and spin echoes, or SPICE of one ordinary scan."""

    weight: PositiveFloat = 1.0
    """Weight of the edge-preserving penalty. The data count by their noise and the maps by their
    own level, so one value suits scans of any SNR. Higher is smoother. A region that stands out of
    the noise keeps its full contrast at any weight."""
    energy: float = Field(0.9999, ge=0.9, lt=1)
    """Sets the subspaces' rank: a variation of line shape or relaxation is left out if the spectrum
    keeps this share of its energy without it."""
    spread: PositiveFloat = 1.0
    """Scales how far linewidths, shifts and relaxation are expected to vary over the brain."""
    training: tuple[ConfigPath, ...] = ()
    """NIfTI-MRS images with this protocol's timing, such as the output of `fourier` for scans of
    high SNR. What they show beyond the simulated molecules joins the subspaces."""
    series_order: NonNegativeInt = Field(2, le=4)
    """Highest spatial harmonic with which the FID's water and lipid adapt to the spin echoes."""
    tolerance: PositiveFloat = 5e-3
    """Relative change of the maps per iteration at which the solver stops."""
    max_iterations: PositiveInt = 200
    """The solver stops here, with a warning, if it has not reached `tolerance`."""
    seed: NonNegativeInt = 0
    """Seed of the noise draws that give the maps' standard deviations. By default the study's."""
