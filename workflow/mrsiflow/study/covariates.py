"""Covariates as people type them: read as meant, or with the cell named."""

import contextlib
import datetime
import difflib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from mrsiflow.config.statistics import StatisticsSettings, formula_terms
from mrsiflow.errors import InputError
from mrsiflow.statistics.spellings import ALWAYS_CATEGORICAL, usual_spellings
from mrsiflow.study.sheet import Sample

Readings = dict[str, str | None]
"""What each value of a column is read as; None where that is unclear."""

_QUANTITY = re.compile(r"([+-]?(?:\d+(?:\.\d*|,\d\d?)?|\.\d+)(?:e[+-]?\d+)?)\s*([a-zµ%/.]*)", re.I)
_YEARS = re.compile(r"(y|yrs?|years?|y\.?/?o)\.?", re.I)
_NO_VALUE = re.compile(r"[-–—?.]+|unknown|missing|n\.?[ad]\.?|#\w+.*[!?]", re.I)  # noqa: RUF001
_DATE = re.compile(r"(\d{4}|\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)(?:[ T]00:00(?::00)?)?")
# More different numbers than this are a measurement; fewer, and repeated, may be codes.
_MOST_CODES = 5
_NUMBERS, _DATES, _LEVELS = "not a plain number like the others", "not a clear date", ""
_FIXES = {
    _NUMBERS: "Write only the number, in the others' unit, or leave the cell empty. For "
    "categories, name one in statistics.reference_levels.",
    _DATES: "Write it as year-month-day, such as 2024-03-01.",
}


def read_as_meant(samples: Sequence[Sample], settings: StatisticsSettings) -> list[Sample]:
    """Return the samples with one spelling of each level, plain numbers, and notes of the changes.

    An unclear cell stops the run only if the model uses its column.
    """
    modelled = {
        name.lower() for term in formula_terms(settings.formula or "group") for name in term
    }
    categorical = {*ALWAYS_CATEGORICAL, *map(str.lower, settings.reference_levels)}
    cells = [dict(sample.covariates) for sample in samples]
    notes = [list(sample.warnings) for sample in samples]
    for column in dict.fromkeys(name for row in cells for name in row):
        values = [value for row in cells if (value := row.get(column))]
        readings, kind = _readings(values, column, column in categorical)
        doubts = _doubts(values, readings, column, kind) if column in modelled else {}
        for sample, row, noted in zip(samples, cells, notes, strict=True):
            if not (value := row.get(column)):
                continue
            reading = readings[value]
            if reading is None and column in modelled:
                raise InputError(f"the {column} '{value}' of {sample.name} is {kind}", _FIXES[kind])
            if reading not in (value, None):
                row[column] = reading or ""
                noted.append(
                    f"The {column} '{value}' is read as {repr(reading) if reading else 'missing'}."
                )
            noted += [doubts.pop(value)] if value in doubts else []
    for noted, labels in zip(notes, _label_notes(samples), strict=True):
        noted += labels
    return [
        replace(sample, covariates=row, warnings=tuple(noted))
        for sample, row, noted in zip(samples, cells, notes, strict=True)
    ]


def _readings(values: list[str], column: str, is_categorical: bool) -> tuple[Readings, str]:
    """Return the readings, and what a cell without one fails to be."""
    if 2 * sum(bool(_DATE.fullmatch(_with_month_number(value))) for value in values) > len(values):
        return _dates(values), _DATES
    if not is_categorical and (numbers := _numbers(values, column)):
        return numbers, _NUMBERS
    return dict(usual_spellings(values, column)), _LEVELS


def _numbers(values: list[str], column: str) -> Readings | None:
    """Return nothing for a column of categories."""
    given = [value for value in values if not _NO_VALUE.fullmatch(value)]
    found = {value: match for value in given if (match := _QUANTITY.fullmatch(value))}
    units = {match[2].lower() for match in found.values()}
    words = set(re.split(r"[\W_]+", column))
    is_age = "age" in words and not words & {"group", "range", "band", "bin", "category"}
    in_years = is_age and not words & {"months", "weeks", "days"}
    is_measured = len({match[1] for match in found.values()}) > _MOST_CODES

    def is_plain(unit: str) -> bool:
        shared = len(units) == 1 and is_measured
        return not unit or unit in words or shared or bool(in_years and _YEARS.fullmatch(unit))

    plain = {
        v: match[1].replace(",", ".") for v, match in found.items() if is_plain(match[2].lower())
    }
    count = sum(value in plain for value in given)
    are_codes = count < len(given) and len(set(plain.values())) <= min(count / 2, _MOST_CODES)
    if not plain or ((2 * count < len(given) or are_codes) and not is_age):
        return None
    return {value: plain.get(value) if value in given else "" for value in values}


def _with_month_number(value: str) -> str:
    for form in ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"):
        with contextlib.suppress(ValueError):
            return f"{datetime.datetime.strptime(re.sub('[-,. ]+', ' ', value), form):%Y-%m-%d}"
    return value


def _dates(values: list[str]) -> Readings:
    """Put days first if there are dots; otherwise only another date of the column can tell."""
    parts = {
        value: match.groups()
        for value in values
        if (match := _DATE.fullmatch(_with_month_number(value)))
    }
    late_year = [(int(a), int(b)) for a, _, b, year in parts.values() if len(year) == 4]
    day_first, month_first = (any(pair[n] > 12 for pair in late_year) for n in (0, 1))
    readings: Readings = dict.fromkeys(values)
    for value, (first, separator, second, third) in parts.items():
        if len(first) == 4:
            ordered = first, second, third
        elif len(third) == 4 and (separator == "." or first == second or day_first > month_first):
            ordered = third, second, first
        elif len(third) == 4 and month_first > day_first:
            ordered = third, first, second
        else:
            continue
        with contextlib.suppress(ValueError):
            readings[value] = datetime.date(*map(int, ordered)).isoformat()
    return readings


def _doubts(values: list[str], readings: Readings, column: str, kind: str) -> dict[str, str]:
    """Return warnings about a column of the model, by the value that they concern."""
    if kind == _DATES:
        return {values[0]: f"Each date of {column} is a category. For a trend, give a number."}
    counts = Counter(readings[value] or "" for value in values) if kind == _LEVELS else {}
    doubts = {}
    for level in counts:
        others = [o for o in counts if abs(len(o) - len(level)) == 1 and counts[o] >= counts[level]]
        if close := difflib.get_close_matches(level, others, 1, 0.88):
            doubts[level] = f"The {column} '{level}' and '{close[0]}' count as two levels."
        elif not _QUANTITY.fullmatch(level) and any(map(str.isdecimal, counts)):
            doubts[level] = f"Because of '{level}', the numbers of {column} count as categories."
    return doubts


def _label_notes(samples: Sequence[Sample]) -> list[list[str]]:
    """Note labels that are spelled in several ways. They stay, since files are named after them."""
    subjects = usual_spellings((sample.subject for sample in samples), "subject")
    sessions = usual_spellings((sample.session for sample in samples), "session")
    return [
        [f"The subjects {s.subject} and {subjects[s.subject]} count as two people."]
        * (subjects[s.subject] != s.subject)
        + [f"The session '{s.session}' counts as '{sessions[s.session]}' in the statistics."]
        * (sessions[s.session] != s.session)
        for s in samples
    ]
