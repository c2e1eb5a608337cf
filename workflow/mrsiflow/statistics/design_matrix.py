"""From a formula and the sheet's covariates, which are all text, to a design matrix."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mrsiflow.config.statistics import StatisticsSettings, formula_terms
from mrsiflow.data import Array
from mrsiflow.errors import InputError
from mrsiflow.statistics.spellings import ALWAYS_CATEGORICAL, meaning, usual_spellings

_CONTROL = re.compile(r"(healthy[ _-]?)?controls?|ctr?l|hc|healthy|placebo|sham|baseline|pre", re.I)


@dataclass(frozen=True, eq=False)
class Effect:
    """One column of the design: a level against the reference, a slope, or a product of those."""

    term: str
    contrast: str
    values: Array
    """(scan,), NaN where a covariate is missing."""
    cells: Array
    """(cell, scan): the sets of scans that it compares. A slope has one set, of all scans."""
    spread: float = 1.0
    """The step in `values` that an effect size refers to: one SD for a slope."""

    def of_scans(self, scans: Array) -> "Effect":
        """Return this column for some of the scans, given by their indices."""
        return replace(self, values=self.values[scans], cells=self.cells[:, scans])


def formula_for(covariates: pd.DataFrame, settings: StatisticsSettings) -> str | None:
    """Return the user's formula, or else `group` if there is such a column."""
    return settings.formula or ("group" if "group" in covariates else None)


def effects_of(
    formula: str, covariates: pd.DataFrame, references: Mapping[str, str]
) -> list[Effect]:
    """Return the columns besides the intercept. Levels are treatment coded, numbers centred."""
    effects = []
    for term in formula_terms(formula):
        parts = [_main_effects(covariate(covariates, name), references) for name in term]
        effects += [_interaction(chosen) for chosen in itertools.product(*parts)]
    return effects


def covariate(covariates: pd.DataFrame, name: str) -> pd.Series:
    """Return the column of that name in any case, with NaN for empty cells."""
    for column in covariates:
        if column.casefold() == name.casefold():
            values = covariates[column]
            if column in ALWAYS_CATEGORICAL:  # Labels keep their spellings in the tables.
                values = values.map(usual_spellings(values.dropna(), column))
            return values.mask(values == "")
    raise InputError(
        f"the formula names {name!r}, which is not a column of the sheet",
        f"Use any of: {', '.join(covariates)}.",
    )


def levels_of(column: pd.Series, references: Mapping[str, str]) -> list[str] | None:
    """Return a covariate's levels with the reference first, or None if it is a number."""
    name = str(column.name).casefold()
    reference = {key.casefold(): level for key, level in references.items()}.get(name)
    present = column.dropna()
    numeric = np.isfinite(pd.to_numeric(present, errors="coerce")).all()
    if numeric and reference is None and name not in ALWAYS_CATEGORICAL:
        return None
    levels = sorted(present.unique(), key=float if numeric else None)
    if reference is not None and reference not in levels:
        alike = (level for level in levels if meaning(level, name) == meaning(reference, name))
        reference = next(alike, reference)
    if reference is not None and reference not in levels:
        raise InputError(
            f"the reference level {reference!r} does not occur in the column {column.name}",
            f"Set statistics.reference_levels to one of: {', '.join(levels)}.",
        )
    return sorted(levels, key=lambda level: (level != reference, not _CONTROL.fullmatch(level)))


def control_level(column: pd.Series, references: Mapping[str, str]) -> str | None:
    """Return the level that is named as the reference, or that is called a control."""
    first = next(iter(levels_of(column, references) or ()), None)
    named = str(column.name).casefold() in {key.casefold() for key in references}
    return first if first and (named or _CONTROL.fullmatch(first)) else None


def _main_effects(column: pd.Series, references: Mapping[str, str]) -> list[Effect]:
    name, levels = str(column.name), levels_of(column, references)
    if levels is None:
        numbers = pd.to_numeric(column)
        centred = (numbers - numbers.mean()).to_numpy(float)
        everyone = np.ones((1, len(column)), bool)
        return [Effect(name, f"per unit of {name}", centred, everyone, numbers.std())]
    members = {level: (column == level).to_numpy(bool) for level in levels}
    return [
        Effect(
            name,
            f"{level} vs {levels[0]}",
            np.where(column.isna(), np.nan, members[level]),
            np.stack([members[levels[0]], members[level]]),
        )
        for level in levels[1:]
    ]


def _interaction(parts: tuple[Effect, ...]) -> Effect:
    crossed = itertools.product(*(part.cells for part in parts))
    return Effect(
        ":".join(part.term for part in parts),
        " by ".join(part.contrast for part in parts),
        np.prod([part.values for part in parts], axis=0),
        np.stack([np.all(cells, axis=0) for cells in crossed]),
        float(np.prod([part.spread for part in parts])),
    )
