"""Which maps a page shows, under what names, and on what colour scale."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from mrsiflow.data import Array, Quantified

KINDS = {
    "molar": "{} (mmol/L)",
    "ratio": "{}/tCr",
    "amplitude": "{} amplitude (a.u.)",
    "crlb": "{} CRLB (%)",
    "sd": "{} SD (%)",
    "molal": "{} (mmol/kg)",
    "integral": "{} integral (a.u.)",
}
QUALITY = {
    "snr": "SNR",
    "fwhm": "Linewidth (Hz)",
    "shift": "Frequency shift (Hz)",
    "excitation": "Share of full excitation",
}


def layers_of(
    result: Quantified, metabolites: Collection[str], kinds: Collection[str]
) -> dict[str, Array]:
    """Return maps by keys such as `tNAA_ratio` and `snr`."""
    layers = {
        f"{name}_{kind}": result.maps[kind][name]
        for name in metabolites
        for kind in kinds
        if name in result.maps.get(kind, {}) and (name, kind) != ("tCr", "ratio")
    }
    fit = result.fit
    for name in (name for name in metabolites if f"{name}_sd" in layers):
        positive = np.where(fit.amplitudes[name] > 0, fit.amplitudes[name], np.nan)
        layers[f"{name}_sd"] = 100 * layers[f"{name}_sd"] / positive
    if result.excitation is not None:
        layers["excitation"] = result.excitation
    return layers | {"snr": fit.snr, "fwhm": fit.fwhm_hz, "shift": fit.shift_hz}


def label(key: str) -> str:
    """Return a map's or a quality figure's name with its unit."""
    name, _, kind = key.rpartition("_")
    return QUALITY.get(key) or KINDS[kind].format(name)


def colour_scale(
    title: str, samples: Iterable[Array], centre: float | None = None
) -> dict[str, Any]:
    """Return limits that suit the typical one of several maps; diverging if it has a `centre`."""
    finite = (values[np.isfinite(values)] for values in samples)
    ranges = [_usual_range(values) for values in finite if len(values)]
    low, high = np.median(ranges, axis=0).astype(float) if ranges else (0.0, 1.0)
    if centre is not None:
        reach = _outwards(0, max(high - centre, centre - low))[1]
        low, high = centre - reach, centre + reach
    else:
        low, high = _outwards(low, high)
    return {"title": title, "low": low, "high": high, "diverging": centre is not None}


def shared_scales(samples: Iterable[Mapping[str, Array]]) -> dict[str, dict[str, Any]]:
    """Return one scale for each key, from every method's trustworthy values."""
    by_key: dict[str, list[Array]] = {}
    for layers in samples:
        for key, values in layers.items():
            by_key.setdefault(key, []).append(values)
    return {
        key: colour_scale(label(key), values, 0 if key == "shift" else None)
        for key, values in by_key.items()
    }


def _usual_range(values: Array) -> tuple[float, float]:
    """Span nearly all values, but no further than four quartile ranges beyond the quartiles."""
    least, lower, upper, most = np.percentile(values, (0.5, 25, 75, 99.5))
    reach = 4 * (upper - lower) or np.inf
    return max(least, lower - reach), min(most, upper + reach)


def _outwards(low: float, high: float) -> tuple[float, float]:
    """Widen limits to round numbers, and apart if they are equal."""
    span = max(high - low, 0.02 * abs(high)) or 1.0
    step = 10 ** np.floor(np.log10(span / 6))
    low = np.floor(low / step) * step
    return float(low), float(max(np.ceil(high / step) * step, low + step))
