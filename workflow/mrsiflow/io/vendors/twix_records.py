"""The structure of a Siemens twix file: a header, then a record of all coils for each readout."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mrsiflow.data import Array
from mrsiflow.errors import InputError
from mrsiflow.io.raw import check_sizes, cut_short

COUNTERS = (
    *("Lin", "Ave", "Sli", "Par", "Eco", "Phs", "Rep", "Set", "Seg"),
    *("Ida", "Idb", "Idc", "Idd", "Ide"),
)
_COLUMNS = ("flags", "points", "coils", *COUNTERS, "cut_before", "cut_after", "echo_top", "start")
_RECORD = struct.Struct("<I4x19H")
_END, _SYNCHRONISATION = 1, 1 << 5
# Feedback, phase stabilisation, phase correction and noise scans.
_AUXILIARY = sum(1 << bit for bit in (1, 2, 14, 15, 21, 25))
_LENGTH_BITS = 2**25 - 1


@dataclass(frozen=True, eq=False)
class Twix:
    """The last measurement of a file; earlier ones are adjustments."""

    is_vb: bool
    """Whether it has the layout of software VB, not that of VD, VE and XA."""
    header: bytes
    records: Array
    """A row for each readout of the scan itself, with `COUNTERS`, `points`, `coils`, `echo_top`."""

    def offsets(self) -> Array:
        """Return where each FID starts in the file, (readout, coil)."""
        per_record, per_coil = _header_bytes(self.is_vb)
        stride = per_coil + 8 * self.records["points"][0]
        within = per_record + per_coil + stride * np.arange(self.records["coils"][0])
        return self.records["start"][:, None] + within


def read_twix(path: Path) -> Twix:
    """Walk through the records. mapVBVD would pass over a cut end, and can hang on a bad record."""
    size = path.stat().st_size
    with path.open("rb") as file:
        first, measurements = struct.unpack("<2I", file.read(8))
        is_vb, start = not (first < 10_000 and 0 < measurements <= 64), 0
        if not is_vb:
            file.seek(16 + 152 * (measurements - 1))
            (start,) = struct.unpack("<Q", file.read(8))
        file.seek(min(start, size))
        length = int.from_bytes(file.read(4), "little")
        if start + max(length, 4) > size:
            raise InputError("this is no twix file, or only part of its header", "Copy it again.")
        header = file.read(max(length - 4, 0))
        rows = _records(file, start + length, size, is_vb)
    check_sizes({"readouts": len(rows)})
    return Twix(is_vb, header, np.array(rows, [(name, int) for name in _COLUMNS]))


def _header_bytes(is_vb: bool) -> tuple[int, int]:
    """Return the bytes before a record, and those before each coil's samples."""
    return (0, 128) if is_vb else (192, 32)


def _records(file: BinaryIO, start: int, size: int, is_vb: bool) -> list[tuple[int, ...]]:
    per_record, per_coil = _header_bytes(is_vb)
    rows: list[tuple[int, ...]] = []
    while True:
        file.seek(min(start, size))
        if len(head := file.read(128)) < 128:
            raise cut_short(start + 128)
        flags, points, coils, *_ = values = _RECORD.unpack_from(head, 20 if is_vb else 40)
        if flags & _END:
            return rows
        if flags & _SYNCHRONISATION:
            length = int.from_bytes(head[:4], "little") & _LENGTH_BITS
        else:
            length = (per_record + coils * (per_coil + 8 * points)) * bool(points and coils)
            rows += [] if flags & _AUXILIARY else [(*values, start)]
        if length == 0:
            raise InputError(f"the record at byte {start:,} is damaged", "Copy the file again.")
        start += length
