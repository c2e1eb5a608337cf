"""A head's anatomy, its place in standard space, and its motion."""

from dataclasses import dataclass

from mrsiflow.data.grid import Array
from mrsiflow.data.priors import Tissue
from mrsiflow.data.volume import Volume


@dataclass(frozen=True, eq=False)
class Warp:
    """The point `x` of the template lies at `affine @ (x + forward(x))` in the image, in mm."""

    affine: Array
    forward: Volume
    """Displacements (x, y, z, 3) on a grid in the template's space."""
    backward: Volume
    """The displacements that undo `forward`."""


@dataclass(frozen=True, eq=False)
class Anatomy:
    """What a T1w shows. One that cannot be used has nothing."""

    warp: Warp | None = None
    brain: Volume | None = None
    """The stripped image at about 2 mm, without shading; white matter is near 1."""
    tissue: Tissue | None = None
    """On the part of the T1w's grid that holds the brain. None where the user gave tissue maps."""
    scalp: Volume | None = None
    """None for a stripped image, and where the user gave tissue maps."""
