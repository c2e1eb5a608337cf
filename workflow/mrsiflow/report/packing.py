"""Arrays as base64 text, for the pages' scripts to draw."""

import base64
from typing import Any

import numpy as np

from mrsiflow.data import Array


def pack(values: Array, dtype: str = "u1") -> str:
    """Return an array's bytes in C order."""
    return base64.b64encode(np.asarray(values, dtype).tobytes()).decode()


def pack_image(values: Array, low: float, high: float) -> str:
    """Return one byte a value: 0 for NaN, and 1 to 255 from `low` to `high`, clipped."""
    levels = 1 + 254 * np.clip((values - low) / (high - low), 0, 1)
    return pack(np.rint(np.nan_to_num(levels)))


def pack_curves(curves: Array) -> dict[str, Any]:
    """Return curves (..., point) at one byte a point, each within its own range."""
    rows = np.nan_to_num(curves.reshape(-1, curves.shape[-1]))
    lows = rows.min(axis=1, keepdims=True)
    steps = np.ptp(rows, axis=1, keepdims=True) / 255
    return {
        "points": rows.shape[1],
        "lows": pack(lows, "<f4"),
        "steps": pack(steps, "<f4"),
        "codes": pack(np.rint((rows - lows) / np.where(steps > 0, steps, 1))),
    }
