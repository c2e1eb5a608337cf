"""Filling the HTML templates. Every value is escaped, and a page can load nothing from outside."""

import math
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from mrsiflow import __version__
from mrsiflow.io.atomic import to_json
from mrsiflow.report.layers import label
from mrsiflow.statistics.method_comparison import VOXEL_CAVEAT

_TEMPLATES = Path(__file__).with_name("templates")
_MOST_LISTED = 24  # A longer list would swamp a table of settings.
TIMES = "\N{NO-BREAK SPACE}\N{MULTIPLICATION SIGN}\N{NO-BREAK SPACE}"


def render(template: str, data: Any, **context: Any) -> str:
    """Return a page. `context` goes to the template, and `data` to its scripts as JSON."""
    # With no `<` in it, text from a sheet cannot end the script element.
    embedded = Markup(to_json(data).replace("<", "\\u003c"))
    return _environment().get_template(template).render(data=embedded, **context)


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a table's rows, with None for what is missing."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def shown(value: Any, exact: bool = False) -> str:
    """Return any value as short text, with numbers to three significant digits unless `exact`."""
    value = value.tolist() if hasattr(value, "tolist") else value
    match value:
        case None:
            return "\N{EN DASH}"
        case bool():
            return "yes" if value else "no"
        case Integral():
            return f"{value:,}"
        case Real():
            return f"{value:.5g}" if exact else _number(float(value))
        case list() | tuple() if len(value) > _MOST_LISTED:
            return f"{len(value)} values"
        case list() | tuple():
            return ", ".join(shown(item, exact) for item in value) or "none"
    return str(value)


def p_value(value: float | None) -> str:
    """Return a probability as journals print it."""
    if value is None:
        return shown(value)
    return "< 0.001" if value < 0.001 else f"{value:.3f}"


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"shown": shown, "p_value": p_value, "label": label}
    environment.globals |= {"version": __version__, "voxel_caveat": VOXEL_CAVEAT, "asset": _asset}
    return environment


def _number(value: float) -> str:
    if math.isnan(value):
        return shown(None)
    if 100 <= abs(float(f"{value:.3g}")) < 1e6:
        text = f"{value:,.0f}"
    else:
        text = f"{value:#.3g}" if value else "0"
    return text.replace("-", "\N{MINUS SIGN}")


def _asset(name: str) -> Markup:
    return Markup((_TEMPLATES / name).read_text(encoding="utf-8"))
