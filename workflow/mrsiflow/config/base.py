"""What all groups of settings share."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo


class Settings(BaseModel):
    """A frozen group of settings that refuses unknown keys.

    The docstring under each field is its entry in the configuration reference.
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", ""), path.expanduser()).absolute()


ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
"""A file that a setting names, relative to the config file."""
