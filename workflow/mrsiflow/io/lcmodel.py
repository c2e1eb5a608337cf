"""LCModel's `.basis`, `.RAW` and control files: Fortran namelists, then columns of numbers."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mrsiflow.data import Array, Basis, Timing
from mrsiflow.errors import InputError
from mrsiflow.io.atomic import write_text
from mrsiflow.io.text import read_text

_QUOTED = r"'[^'\n]*'|\"[^\"\n]*\""
_NAMELIST = re.compile(rf"[$&](?!end)(\w+)((?:{_QUOTED}|[^$&/])*+)(?:[$&]end|[$&]|/)", re.I)
_ASSIGNMENT = re.compile(rf"(\w++)\s*=\s*({_QUOTED}|[^,\s=]++(?!\s*=)|)")
_REMAKE = "Copy or make the basis file again."
_NUMBER_FORMAT = "(2E15.6)"

Fields = Mapping[str, object]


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


def write_basis_file(path: Path, basis: Basis) -> None:
    """Write signals that are centred on 4.65 ppm, as the zero-filled spectra LCModel expects."""
    timing = basis.timing
    spectra = np.fft.fft(basis.fids, 2 * timing.points, norm="ortho")
    header = {"FMTBAS": _NUMBER_FORMAT, "BADELT": timing.dwell, "NDATAB": spectra.shape[1]}
    parts = [
        _namelist("SEQPAR", {"FWHMBA": basis.linewidth_hz / timing.mhz, **_sequence(timing)}),
        _namelist("BASIS1", {"IDBASI": basis.source[:80], **header}),
    ]
    for name, spectrum in zip(basis.names, spectra, strict=True):
        entry = {"ID": name, "METABO": name, "CONC": 1.0, "TRAMP": 1.0, "VOLUME": 1.0, "ISHIFT": 0}
        parts += [_namelist("BASIS", entry), _columns(spectrum)]
    write_text(path, "".join(parts))


def write_raw_file(path: Path, fid: Array, timing: Timing) -> None:
    """Write one FID. Its sign is LCModel's already."""
    entry = {"ID": path.stem[:20], "FMTDAT": _NUMBER_FORMAT, "TRAMP": 1.0, "VOLUME": 1.0}
    header = _namelist("SEQPAR", _sequence(timing)) + _namelist("NMID", entry)
    write_text(path, header + _columns(fid))


def write_control_file(path: Path, fields: Fields) -> None:
    """Write the file that LCModel reads from its standard input."""
    write_text(path, _namelist("LCMODL", fields))


def _sequence(timing: Timing) -> Fields:
    return {
        "HZPPPM": timing.mhz,
        "ECHOT": timing.echo_time and 1000 * timing.echo_time,
        "SEQ": timing.sequence and timing.sequence.upper()[:5],
    }


def _namelist(name: str, fields: Fields) -> str:
    lines = [f" {key} = {_literal(value)}" for key, value in fields.items() if value is not None]
    return f" ${name}\n" + ",\n".join(lines) + "\n $END\n"


def _literal(value: object) -> str:
    if isinstance(value, str):
        return "'" + re.sub(r"[^ -~]|'", "_", value) + "'"
    return str(value)[0] if isinstance(value, bool) else f"{value:.9g}"


def _columns(values: Array) -> str:
    return "".join(f"{value.real:15.6E}{value.imag:15.6E}\n" for value in values.tolist())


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
