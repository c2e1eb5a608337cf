"""The list of all settings, made from their definitions.

`python -m mrsiflow.config.reference > config/README.md` brings the reference up to date.
"""

import json
import textwrap
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from mrsiflow.config.study import Config

_INTRODUCTION = """\
# Configuration

A config is a YAML file that holds only what differs from the defaults. Give it to
`mrsiflow run --config FILE` or `snakemake --configfile FILE`; `mrsiflow init FOLDER` writes one
with every setting as a comment. An unknown key is an error that suggests the right one. Files that
a setting names are relative to the config. Times are in seconds.

```yaml
methods: [fourier, guided]
audit: true
preprocess:
  filter: hamming
```

This page is made from the definitions in `mrsiflow.config` by `make reference`.
"""


def markdown() -> str:
    """Return the reference page."""
    return "\n".join([_INTRODUCTION, *_tables(Config(), "")])


def commented_yaml() -> str:
    """Return a config that changes nothing, with every setting and its default as a comment."""
    lines = ["# Remove the '# ' before what you want to change, and before its group's name."]
    return "\n".join([*lines, *(f"# {line}".rstrip() for line in _yaml(Config(), ""))]) + "\n"


def _entries(settings: BaseModel) -> Iterator[tuple[str, Any, str]]:
    """Yield name, default (a group or JSON text) and description of each setting."""
    plain = settings.model_dump(mode="json")
    for name, field in type(settings).model_fields.items():
        value, description = getattr(settings, name), " ".join((field.description or "").split())
        unmentioned = [c for c in _choices(field.annotation) if f"`{c}`" not in description]
        if unmentioned:
            description += f" Choices: {', '.join(f'`{c}`' for c in _choices(field.annotation))}."
        yield name, value if isinstance(value, BaseModel) else json.dumps(plain[name]), description


def _choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _tables(settings: BaseModel, path: str) -> Iterator[str]:
    summary = (type(settings).__doc__ or "").partition("\n")[0]
    yield f"## `{path}`\n\n{summary}\n" if path else "## Top level\n"
    rows, groups = [], {}
    for name, default, description in _entries(settings):
        if isinstance(default, str):
            rows.append(f"| `{name}` | `{default}` | {description.replace('|', '&#124;')} |")
        elif isinstance(settings, type(default)):
            # This group repeats settings that the table already has.
            first, *_, last = type(default).model_fields
            rows.append(f"| `{name}` | `{{}}` | {description} Takes `{first}` to `{last}` above. |")
        else:
            groups[f"{path}.{name}".lstrip(".")] = default
    if rows:
        yield "\n".join(["| Setting | Default | Meaning |", "|---|---|---|", *rows, ""])
    for name, group in groups.items():
        yield from _tables(group, name)


def _yaml(settings: BaseModel, indent: str) -> Iterator[str]:
    for name, default, description in _entries(settings):
        if isinstance(default, BaseModel):
            yield from ("", f"{indent}{name}:", *_yaml(default, indent + "  "))
        else:
            yield from (f"{indent}# {line}" for line in textwrap.wrap(description, 92))
            yield f"{indent}{name}: {default}"


if __name__ == "__main__":
    print(markdown(), end="")
