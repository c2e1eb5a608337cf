"""Settings of the spectral fit and of water scaling."""

from pydantic import Field, PositiveFloat, field_validator

from mrsiflow.config.base import Settings


class FitSettings(Settings):
    """The linear-combination fit and its quality criteria."""

    band_ppm: tuple[float, float] = (0.2, 4.1)
    """The part of the spectrum that is fitted."""
    max_shift_ppm: float = Field(0.27, ge=0, le=1)
    """The largest frequency offset that the fit looks for."""
    macromolecules: bool = True
    """Model macromolecules as broad lines, unless the basis has its own (`Mac`, `MM...`)."""
    lipids: bool = True
    """Model the spectrum of fat, in the voxel or leaked into it, at any phase and offset."""
    soft_priors: bool = True
    """Pull weak and overlapping metabolites gently towards their usual ratios in brain."""
    knot_spacing_ppm: float = Field(0.2, ge=0.05)
    """Distance between the baseline's knots. Its stiffness is chosen from each spectrum."""
    share_between_neighbours: bool = True
    """On a grid finer than the acquired one, let neighbours share the costly part of the fit. That
    is several times faster, and each voxel still gets its amplitudes from its own spectrum."""
    min_snr: float = Field(5.0, ge=0)
    """Quality: the least height of the tallest metabolite peak, in noise standard deviations."""
    max_fwhm_ppm: PositiveFloat = 0.1
    """Quality: the largest linewidth."""
    max_residual: PositiveFloat = 2.0
    """Quality: the largest root mean square of the residual, as a multiple of the noise."""
    max_lipid: PositiveFloat = 5.0
    """Quality: the tallest lipid peak, as a multiple of the tallest metabolite peak."""

    @field_validator("band_ppm")
    @classmethod
    def _ascending(cls, band: tuple[float, float]) -> tuple[float, float]:
        if band[0] >= band[1]:
            raise ValueError("give the lower chemical shift first")
        return band


class Relaxation(Settings):
    """Relaxation times of one kind of proton."""

    t1_ms: PositiveFloat
    """Longitudinal relaxation time."""
    t2_ms: PositiveFloat
    """Transverse relaxation time."""


class ConcentrationSettings(Settings):
    """Constants that turn the ratio of metabolite to water into a concentration."""

    water_mm: PositiveFloat = 55510.0
    """Concentration of pure water in mM."""
    water_density: tuple[PositiveFloat, PositiveFloat, PositiveFloat] = (0.78, 0.65, 0.97)
    """Visible water in grey matter, white matter and CSF, as a share of pure water."""
    assumed_gm_fraction: float = Field(0.5, ge=0, le=1)
    """Without tissue maps, each voxel is this much grey matter, and the rest is white matter."""
    max_csf_fraction: float = Field(0.9, gt=0, lt=1)
    """Voxels with more CSF than this get no concentration: the correction would divide by zero."""
    relaxation: dict[str, Relaxation] = Field(default_factory=dict)
    """Replaces the built-in times: `gm`, `wm`, `csf`, `metabolites`, or a name such as `tNAA`.
    `lesion` and `lesion_metabolites` give those of a lesion's water and metabolites."""
