"""Text files as editors and spreadsheets really save them."""

import codecs
import json
import logging
import re
from pathlib import Path
from typing import Any

from mrsiflow.errors import InputError

log = logging.getLogger(__name__)

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_LARGEST_BYTES = 2**28


def read_text(path: str | Path) -> str:
    """Return a file's text from UTF-8, UTF-16 or Windows-1252, with plain newlines."""
    path = Path(path)
    try:
        if path.stat().st_size > _LARGEST_BYTES:
            raise InputError("this is too large for a text file", "Check the path.", path)
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", "Check the path.", path) from error
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError("this is not a text file", "Check the path, or save it as UTF-8.", path)
    if encoding == "cp1252":
        log.warning("%s is not UTF-8, and was read as Windows-1252.", path.name)
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def with_plain_spaces(text: str) -> str:
    """Return text without the no-break and invisible spaces that pasting brings, but in quotes."""
    outside = re.sub(r'("[^"\n]*")|[\u00a0\u2000-\u200a\u202f\u3000]', lambda m: m[1] or " ", text)
    return outside.translate(INVISIBLE)


def read_json(path: str | Path) -> dict[str, Any]:
    """Return the object in a JSON file, such as a BIDS sidecar."""
    try:
        content = json.loads(with_plain_spaces(read_text(path)))
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno} is not valid JSON ({error.msg})"
        raise InputError(cause, "Correct that line.", path) from error
    if not isinstance(content, dict):
        raise InputError("this holds no JSON object", 'Write it as {"Key": value}.', path)
    return content


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark: the upper byte of Latin letters is zero.
    for upper, encoding in ((raw[1:64:2], "utf-16-le"), (raw[0:64:2], "utf-16-be")):
        if upper.count(0) > 0.8 * len(upper):
            return encoding
    try:
        raw.decode()
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
