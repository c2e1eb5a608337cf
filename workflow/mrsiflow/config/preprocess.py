"""Settings of the preprocessing chain."""

from typing import Literal

from pydantic import field_validator

from mrsiflow.config.base import Settings

Window = Literal["none", "hamming", "cosine", "gaussian"]


class PreprocessSettings(Settings):
    """What happens between reading a scan and reconstructing it."""

    combine_coils: bool = True
    """Merge the coils of a Cartesian scan, unfolding it if it is undersampled. When off, each
    method gets all coils and their sensitivities, as it always does for other trajectories."""
    correct_eddy_currents: bool = True
    """Take the water scan's phase distortion out of the metabolite scan."""
    remove_water: bool = True
    """Subtract residual water by HSVD."""
    water_band_ppm: tuple[float, float] = (4.2, 5.4)
    """Lines between these shifts count as water, once each voxel's field offset is allowed for."""
    remove_lipid: Literal["joint", "l2", "papoulis-gerchberg", "none"] = "joint"
    """How scalp lipid is told from brain signal: by its spectrum (`l2`), by its place
    (`papoulis-gerchberg`), or by both (`joint`)."""
    align_frequency: bool = True
    """Take each voxel's field offset out of the reconstructed spectra."""
    filter: Literal["auto", Window] = "auto"
    """The k-space filter of the linear methods. It comes on top of any that the scanner applied.
    `auto` is `hamming` for unfiltered voxels narrower than 5 mm, and `none` otherwise."""

    @field_validator("water_band_ppm")
    @classmethod
    def _holds_water(cls, band: tuple[float, float]) -> tuple[float, float]:
        if not band[0] < 4.65 < band[1]:
            raise ValueError("give a lower and an upper shift on either side of 4.65 ppm")
        return band
