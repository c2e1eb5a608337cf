"""Config files, in YAML or JSON."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import yaml

from mrsiflow.errors import InputError
from mrsiflow.io.text import read_text, with_plain_spaces


class _UniqueKeyLoader(yaml.SafeLoader):
    """Plain YAML keeps the last of two equal keys, which would drop settings unnoticed."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                problem = f"`{key.value}` is set twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def read_config_file(path: Path) -> dict[str, Any]:
    """Return the settings in a file, not yet validated."""
    try:
        values = yaml.load(with_plain_spaces(read_text(path)), _UniqueKeyLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = f"line {line} is not valid YAML ({error.problem})"
        raise InputError(cause, "Write `key: value` once each, indented by spaces.", path) from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"this is not YAML ({error})", "Check the path.", path) from None
    if values is not None and not isinstance(values, dict):
        raise InputError("this holds no settings", "Write lines of `key: value`.", path)
    return values or {}
