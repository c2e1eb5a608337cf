"""Settings of the search for abnormal tissue."""

from pydantic import Field

from mrsiflow.config.base import Settings


class LesionSettings(Settings):
    """What counts as abnormal, and as a lesion."""

    false_discovery_rate: float = Field(0.05, gt=0, lt=1)
    """The share of the voxels in `desc-abnormal` that may be there by chance."""
    detect: bool = True
    """Without a `lesion` mask, treat strongly abnormal regions as lesions."""
    min_change: float = Field(0.3, gt=0)
    """An abnormal region is a lesion if tNAA, tCr or tCho departs by this share of its level."""
