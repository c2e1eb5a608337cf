"""From what a user wrote to a valid `Config`, or to a message that says what to change."""

import difflib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from mrsiflow.config.methods import METHODS
from mrsiflow.config.study import Config
from mrsiflow.errors import InputError

_STUDY_WIDE = ("input", "output", "participants", "subjects", "statistics")


def parse_config(values: Mapping[str, Any], file: Path | None = None) -> Config:
    """Validate settings. Paths in them are relative to `file`."""
    config = _validated(values, file)
    resolved = {}
    for label, changes in config.subjects.items():
        if shared := [key for key in changes if key in _STUDY_WIDE]:
            cause = f"`subjects.{label}.{shared[0]}` cannot differ between subjects"
            raise InputError(cause, "Move it to the top level.", file)
        own = _validated(_merged(values, changes), file, ("subjects", label))
        resolved[label.removeprefix("sub-")] = own.model_dump(
            mode="json", include=set(changes), exclude_unset=True
        )
    return config.model_copy(update={"subjects": resolved})


def for_subject(config: Config, label: str) -> Config:
    """Return the settings with one subject's changes applied."""
    if label not in config.subjects:
        return config
    return _validated(_merged(as_written(config), config.subjects[label]), None)


def as_written(config: Config) -> dict[str, Any]:
    """Return the settings that were given, as plain values for `parse_config`."""
    return config.model_dump(mode="json", exclude_unset=True)


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _merged(merged[key], value) if nested else value
    return merged


def _validated(
    values: Mapping[str, Any], file: Path | None, within: tuple[str, ...] = ()
) -> Config:
    # A heading with nothing under it means the defaults.
    given = {k: v for k, v in values.items() if v is not None or k not in _groups(Config)}
    try:
        return Config.model_validate(given, context={"folder": file.parent if file else ""})
    except ValidationError as error:
        # A list whose only item is wrong is reported as too short as well.
        found = [d for d in error.errors() if d["type"] != "too_short"] or error.errors()
        causes = dict.fromkeys(_describe(details, within) for details in found)
        raise InputError(
            "; ".join(causes), "`mrsiflow init FOLDER` writes a config with every setting.", file
        ) from None


def _describe(details: ErrorDetails, within: tuple[str, ...]) -> str:
    location, value = details["loc"], details["input"]
    name = ".".join(str(part) for part in (*within, *location) if not isinstance(part, int))
    if details["type"] == "extra_forbidden":
        return f"`{name}` is not a setting{_did_you_mean(str(location[-1]), location[:-1])}"
    message = details["msg"].removeprefix("Value error, ")
    if details["type"] == "string_type" and isinstance(value, int):
        message = "a label needs quotes, or its leading zeros are lost"
    if details["type"] == "literal_error":
        choices = details["ctx"]["expected"].split("'")[1::2]
        if close := difflib.get_close_matches(str(value).lower(), choices, 1):
            message += f" (did you mean `{close[0]}`?)"
    shown = "" if isinstance(value, Mapping) else f" is {value!r}"
    return f"`{name.removesuffix('.[key]')}`{shown}: {message[0].lower()}{message[1:]}"


def _did_you_mean(key: str, parents: tuple[Any, ...]) -> str:
    """Suggest a sibling of the key or, if it sits in the wrong group, a setting elsewhere."""
    paths = list(_paths(Config))
    siblings = [path for path in paths if path[:-1] == parents]
    # A setting of that name in another method would do something else.
    paths = [path for path in paths if not (parents and path[0] in METHODS)]
    for candidates, cutoff in ((siblings, 0.8), (paths, 0.9), (siblings, 0.55), (paths, 0.7)):
        by_name = {path[-1]: path for path in reversed(candidates)}
        if close := difflib.get_close_matches(key.lower(), by_name, 1, cutoff):
            return f" (did you mean `{'.'.join(by_name[close[0]])}`?)"
    return (
        f" (there are {', '.join(path[-1] for path in siblings)})" if parents and siblings else ""
    )


def _groups(model: type[BaseModel]) -> dict[str, type[BaseModel]]:
    defaults = {name: info.default for name, info in model.model_fields.items()}
    return {name: type(value) for name, value in defaults.items() if isinstance(value, BaseModel)}


def _paths(model: type[BaseModel]) -> Iterable[tuple[str, ...]]:
    yield from ((name,) for name in model.model_fields)
    for name, group in _groups(model).items():
        yield from ((name, *path) for path in _paths(group))
