"""Settings of the audit."""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, field_validator

from mrsiflow.config.base import Settings


class AuditSettings(Settings):
    """What `audit: true` adds to a scan. Each size and each repeat costs one reconstruction."""

    lesion_mm: tuple[Annotated[float, Field(ge=4, le=100)], ...] = Field(
        (12.0, 24.0, 36.0), min_length=1
    )
    """Diameters of the test lesions."""
    factors: dict[str, NonNegativeFloat] = Field({"tNAA": 0.5, "tCho": 2.0}, min_length=1)
    """The metabolites that are audited, and the factor by which a lesion changes each."""
    noise_repeats: int = Field(3, ge=1)
    """Reconstructions with added noise."""
    seed: int = Field(0, ge=0)
    """Seed of the lesions' places and of the noise."""

    @field_validator("factors")
    @classmethod
    def _change_something(cls, factors: dict[str, float]) -> dict[str, float]:
        if 1 in factors.values():
            raise ValueError("a factor of 1 is no change; leave that metabolite out")
        return factors
