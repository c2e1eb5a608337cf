"""Settings for anatomy and field maps."""

from typing import Literal

from pydantic import Field

from mrsiflow.config.base import Settings


class PriorsSettings(Settings):
    """How tissue maps and field maps are brought onto the slab."""

    tissue_voxel_mm: float = Field(1.0, ge=0.25)
    """Voxel size of the tissue maps. It grows as needed to keep a 3D slab to 3 million voxels."""
    tissue_order: tuple[Literal["GM", "WM", "CSF", "other"], ...] | None = None
    """What the volumes of a 4D `probseg` are, or the labels 1, 2, 3 and so on of a `dseg`."""
    fieldmap_units: Literal["Hz", "rad/s", "T"] | None = None
    """Units of field maps, in place of those in their sidecars."""
    invert_fieldmap: bool = False
    """Negate the field map, for scanners whose phase runs the other way."""
    fieldmap_smoothing_mm: float = Field(6.0, ge=0)
    """Full width at half maximum of the field map's smoothing; 0 keeps the measured values."""
