"""Settings that describe how a scan was acquired."""

from typing import Literal

from pydantic import Field, PositiveFloat, PositiveInt

from mrsiflow.config.base import Settings
from mrsiflow.config.preprocess import Window


class AcquisitionSettings(Settings):
    """What the scanner did. Whatever is not set here comes from the header, or from the data."""

    matrix: tuple[PositiveInt, PositiveInt, PositiveInt] | None = None
    """The phase-encoding matrix, if the scanner interpolated the images to a larger one."""
    filter: Literal["auto", Window] = "auto"
    """The radial k-space filter that the scanner has already applied."""
    filter_width: float = Field(1.0, gt=0, le=1)
    """The outer share of k-space's radius over which that filter falls; 0.5 for "50 %"."""
    box: Literal["auto", "none"] = "auto"
    """`auto` looks for an excited box inside the brain; `none` says that there is none."""
    box_size_mm: tuple[PositiveFloat, PositiveFloat, PositiveFloat] | None = None
    """The box's sides at half height, along the scan's three axes."""
    box_centre_mm: tuple[float, float, float] | None = None
    """The box's centre as it was planned, in the scanner's RAS coordinates."""
    box_edge_mm: tuple[PositiveFloat, PositiveFloat, PositiveFloat] | None = None
    """The distance over which excitation falls from 90 to 10 %, along each axis."""
    displacement_mm_per_ppm: tuple[float, float, float] | None = None
    """How far the box moves along each of the scan's axes as the chemical shift rises."""
    transmit_ppm: float | None = Field(None, ge=0, le=10)
    """The chemical shift for which the box lies where it was planned."""
    min_excitation: float = Field(0.5, ge=0, le=1)
    """Quality: the least share of full excitation that NAA, creatine and choline must all have."""
