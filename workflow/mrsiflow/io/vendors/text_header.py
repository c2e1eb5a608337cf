"""Headers made of `key: value` lines, and the files that lie beside them."""

import math
from pathlib import Path

import numpy as np

from mrsiflow.data import Array
from mrsiflow.errors import InputError


class TextHeader(dict[str, str]):
    """Values by key. A value that is absent, empty or no number counts as missing."""

    @classmethod
    def parse(cls, content: bytes) -> "TextHeader":
        """Read the lines. Only names typed at the console are not ASCII, and none is needed."""
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "latin-1")
        pairs = (line.partition(":") for line in text.replace("\r", "\n").split("\n"))
        return cls({key.strip(): value.strip(' \t"') for key, colon, value in pairs if colon})

    def number(self, key: str, factor: float = 1) -> float | None:
        """Return a value times `factor`. Consoles write decimal commas in some languages."""
        try:
            value = float(self.get(key, "").replace(",", "."))
        except ValueError:
            return None
        return float(f"{value * factor:.15g}") if math.isfinite(value) else None

    def count(self, key: str) -> int:
        """Return a size, which is 1 if it is missing."""
        value = self.number(key)
        return 1 if value is None else int(value)

    def vector(self, *keys: str) -> Array | None:
        """Return several numbers, or None unless all are there."""
        values = [self.number(key) for key in keys]
        return None if None in values else np.array(values)


def companion(path: Path, suffix: str) -> Path:
    """Return the file of the same name with another suffix, in either case."""
    for candidate in sorted(path.parent.iterdir()):
        if candidate.stem == path.stem and candidate.suffix.lower() == suffix:
            return candidate
    raise InputError(
        f"its companion {path.stem}{suffix.upper()} is missing", "Put both files in one folder."
    )
