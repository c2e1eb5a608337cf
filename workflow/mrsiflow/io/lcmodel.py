"""LCModel's `.basis` files: Fortran namelists, each molecule's followed by its spectrum."""

import re
from pathlib import Path

import numpy as np

from mrsiflow.data import Array, Basis, Timing
from mrsiflow.errors import InputError
from mrsiflow.io.text import read_text

_QUOTED = r"'[^'\n]*'|\"[^\"\n]*\""
_NAMELIST = re.compile(rf"[$&](?!end)(\w+)((?:{_QUOTED}|[^$&/])*+)(?:[$&]end|[$&]|/)", re.I)
_ASSIGNMENT = re.compile(rf"(\w++)\s*=\s*({_QUOTED}|[^,\s=]++(?!\s*=)|)")
_REMAKE = "Copy or make the basis file again."


def read_lcmodel_basis(path: Path) -> Basis:
    """Return the signals per unit concentration, with the file's own names, scale and timing.

    `timing.mhz` is NaN where the file does not state it.
    """
    pieces = _NAMELIST.split(read_text(path))[1:]
    header: dict[str, str] = {}
    entries = []
    for kind, body, numbers in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
        fields = {key.upper(): text.strip("'\" ") for key, text in _ASSIGNMENT.findall(body)}
        if kind.upper() == "BASIS":
            entries.append((fields, numbers))
        elif not entries:
            header |= fields
    if not entries or not header.get("BADELT") or not header.get("NDATAB"):
        raise InputError(
            "this is not an LCModel basis, which has BADELT, NDATAB and $BASIS entries",
            "Give an LCModel .basis file or a folder of FSL-MRS .json files.",
            path,
        )
    if header["BADELT"].startswith("-"):
        raise InputError(
            "this basis is encrypted for use in LCModel only",
            "Give another basis, or name the `sequence` to have one simulated.",
            path,
        )
    try:
        timing = _timing(header)
        fids = np.stack([_fid(fields, numbers, timing.points) for fields, numbers in entries])
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"this basis is damaged: {error}", _REMAKE, path) from error
    return Basis(tuple(_name(fields) for fields, _ in entries), fids, timing)


def _timing(header: dict[str, str]) -> Timing:
    echo_ms = _number(header, "ECHOT", -1)
    return Timing(
        points=int(_number(header, "NDATAB", 0)),
        dwell=_number(header, "BADELT", 0),
        mhz=_number(header, "HZPPPM", np.nan),
        sequence=header.get("SEQ", "").lower() or None,
        echo_time=echo_ms / 1000 if echo_ms > 0 else None,
    )


def _fid(fields: dict[str, str], text: str, points: int) -> Array:
    # Fixed-width numbers may touch, and Fortran drops the E from exponents of three digits.
    text = re.sub(r"(\.\d+)([-+]\d{3})(?![\d.])", r"\1E\2", text.upper().replace("D", "E"))
    values = np.array(re.sub(r"(?<=\d)-", " -", text).replace(",", " ").split(), float)
    if len(values) != 2 * points:
        raise ValueError(f"{_name(fields)} has {len(values) // 2} of {points} points")
    spectrum = np.roll(values.view(complex), -int(_number(fields, "ISHIFT", 0)))
    amount = _number(fields, "CONC", 1) * _number(fields, "VOLUME", 1)
    return np.fft.ifft(spectrum, norm="ortho") * (_number(fields, "TRAMP", 1) / amount)


def _name(fields: dict[str, str]) -> str:
    return fields.get("METABO") or fields.get("ID", "")


def _number(fields: dict[str, str], key: str, default: float) -> float:
    return float(fields[key].upper().replace("D", "E")) if fields.get(key) else default
