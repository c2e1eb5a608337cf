"""Tables that people type: CSV, TSV or xlsx, read as text."""

import csv
import datetime
import io
import re
import unicodedata
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

from mrsiflow.errors import InputError
from mrsiflow.io.text import INVISIBLE, read_text

Rows = list[tuple[int, list[str]]]
"""Each row's line number and cells."""

_MISSING = {"", "n/a", "na", "nan", "#n/a", "null"}


def read_spreadsheet(path: Path, keys: tuple[str, ...]) -> dict[int, dict[str, str]]:
    """Return the rows by line number, each from column name to text; missing values are "".

    The header is the first row with one of the column names `keys`, so titles above it are
    skipped. Names come back in lower case with underscores, and numbers with decimal points.
    """
    layouts = _workbook_sheets(path) if zipfile.is_zipfile(path) else _delimited_readings(path)
    found = [rows for layout in layouts if (rows := _from_header(layout, keys))]
    if not found:
        raise InputError(
            f"no row names a column '{keys[0]}'",
            "Give a CSV, TSV or xlsx table with one header row.",
            path,
        )
    (_, header), *body = max(found, key=lambda rows: len(rows[0][1]))
    names = [_column_name(cell) for cell in header]
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"the column '{repeated[0]}' appears twice", "Remove one.", path)
    table = {
        line: _named_cells(names, cells, line, path)
        for line, cells in body
        if any(cells) and cells != header and not cells[0].startswith("#")
    }
    for name in filter(None, names):
        _use_decimal_points(table, name, path)
    return table


def _column_name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.lstrip("# ").lower())


def _clean(cell: str) -> str:
    return unicodedata.normalize("NFC", cell).translate(INVISIBLE).strip()


def _from_header(rows: Rows, keys: tuple[str, ...]) -> Rows:
    for index, (_, cells) in enumerate(rows):
        if any(_column_name(cell) in keys for cell in cells):
            return rows[index:]
    return []


def _named_cells(names: list[str], cells: list[str], line: int, path: Path) -> dict[str, str]:
    if any(cells[len(names) :]):
        raise InputError(
            f"line {line} has more values than the header has names",
            "Put quotes around values that contain the separator.",
            path,
        )
    padded = zip(names, cells + [""] * len(names), strict=False)
    return {name: "" if cell.lower() in _MISSING else cell for name, cell in padded if name}


def _use_decimal_points(table: dict[int, dict[str, str]], name: str, path: Path) -> None:
    """Rewrite a column in place if it holds nothing but numbers, some with a decimal comma."""
    values = {line: _ungrouped(row[name]) for line, row in table.items() if row[name]}
    if not all(re.fullmatch(r"[+-]?\d*[.,]?\d+([eE][+-]?\d+)?", v) for v in values.values()):
        return
    with_comma = {line: value for line, value in values.items() if "," in value}
    if with_comma and all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", v) for v in with_comma.values()):
        line, value = next(iter(with_comma.items()))
        raise InputError(
            f"'{value}' in line {line}, column '{name}', may have a decimal or a thousands comma",
            "Write it with a decimal point and no thousands separator.",
            path,
        )
    has_decimal_commas = any(re.search(r",\d+$", row[name]) for row in table.values())
    for line, value in values.items():
        if has_decimal_commas and re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", table[line][name]):
            value = value.replace(".", "")
        table[line][name] = value.replace(",", ".")


def _ungrouped(cell: str) -> str:
    """Drop thousands separators where they cannot be anything else: 1 200, 1.200,5 or 1,200.5."""
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    grouped = re.fullmatch(r"[+-]?\d{1,3}([ '.,])\d{3}((?:\1\d{3})*(?:(?!\1)[.,]\d+)?)", text)
    return text.replace(grouped[1], "") if grouped and (grouped[2] or grouped[1] in " '") else text


def _delimited_readings(path: Path) -> list[Rows]:
    """Read the text with each separator; the header then tells which one was right."""
    text, readings = read_text(path), []
    for separator in "\t,;|":
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            readings.append([(reader.line_num, [_clean(c) for c in cells]) for cells in reader])
        except csv.Error as error:
            cause = f"line {reader.line_num} cannot be read ({error})"
            raise InputError(cause, "Check its quotes.", path) from error
    return readings


def _workbook_sheets(path: Path) -> list[Rows]:
    import openpyxl  # Only workbooks should pay for this import.

    try:
        with path.open("rb") as file:
            workbook = openpyxl.load_workbook(file, data_only=True)
    except (KeyError, ValueError, OSError, SyntaxError, zipfile.BadZipFile) as error:
        raise InputError("this is no xlsx workbook", "Save it as xlsx or CSV.", path) from error
    return [
        [(line, [_shown(cell) for cell in row]) for line, row in enumerate(sheet.iter_rows(), 1)]
        for sheet in workbook.worksheets
        if sheet.sheet_state == "visible"
    ]


def _shown(cell: Any) -> str:
    """Return a cell as the spreadsheet shows it, so that a 1 formatted as 01 stays 01."""
    value = cell.value
    if isinstance(value, int | float) and re.fullmatch("0+", cell.number_format) and value % 1 == 0:
        return str(int(value)).zfill(len(cell.number_format))
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else _clean(str(value))
