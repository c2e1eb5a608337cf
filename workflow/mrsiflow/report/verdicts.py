"""The audit's table in plain words."""

from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

import pandas as pd

from mrsiflow.report.page import records

_USUAL_LESION_MM = 24  # The middle one of the audit's default sizes.
_EQUAL = 0.05  # About the standard error of a withheld error.
_MEANINGS = {
    "real gain": "Its maps are better than smoothing alone would make them.",
    "only smoothing": "A smoothed Fourier reconstruction does at least as well.",
    "cosmetic": "Its spectra look better, but its maps are no more precise.",
    "hides lesions": "Do not use it to look for focal changes.",
    "harmful": "Its fine detail is wrong, so do not use it on this scan.",
}


def headline(audit: pd.DataFrame, method: str = "") -> dict[str, Any] | None:
    """Return the verdict that matters most, in plain words."""
    if audit.empty:
        return None
    row = _headline_row(audit)
    facts = {
        "lesion_recovery": "{metabolite} lesion recovery {lesion_recovery:.0%} at {lesion_mm:g} mm",
        "resolution_mm": "resolution {resolution_mm:.0f} mm",
    }
    found = "; ".join(text.format(**row) for key, text in facts.items() if row[key] is not None)
    is_baseline = method == "fourier" and row["verdict"] == "only smoothing"
    verdict = "baseline" if is_baseline else row["verdict"]
    meaning = " ".join(filter(None, [_MEANINGS.get(verdict), row.get("remark")]))
    return {"verdict": verdict, "meaning": meaning, "facts": found}


def best_method(audits: Mapping[str, pd.DataFrame]) -> tuple[str, str] | None:
    """Return the best of a scan's audited methods and the evidence, or None if none was tested.

    A method must bring a real gain, and harm no metabolite. Of those, the one that best predicts
    withheld k-space wins, and among equals the least noisy. Without any, `fourier` is best.
    """
    tested = {m: t for m, t in audits.items() if m != "fourier" and _is_tested(t)}
    if not tested:
        return None
    gains = {
        method: (table["withheld_error"].mean(), table["noise_gain"].median())
        for method, table in tested.items()
        if _headline_row(table)["verdict"] == "real gain" and "harmful" not in set(table["verdict"])
    }
    if not gains:
        return "fourier", f"The audit found no safe gain from {' or '.join(tested)}."
    best = min(gains, key=lambda method: (round(gains[method][0] / _EQUAL), -gains[method][1]))
    error, gain = gains[best]
    return best, (
        f"Its error in withheld k-space is {error:.2f} times fourier's, and its noise gain over "
        f"fourier is {gain:.1f}."
    )


def best_in_study(scans: Sequence[Mapping[str, pd.DataFrame]]) -> tuple[str, str] | None:
    """Return the method that is best for most scans and harms none, and the evidence."""
    wins = Counter(found[0] for audits in scans if (found := best_method(audits)))
    if not wins:
        return None
    tables = [item for audits in scans for item in audits.items()]
    harms = Counter(method for method, table in tables if "harmful" in set(table["verdict"]))
    best = next((method for method, _ in wins.most_common() if method not in harms), "fourier")
    evidence = f"It is best for {wins[best]} of {wins.total()} scans."
    errors = [t["withheld_error"].mean() for m, t in tables if m == best and _is_tested(t)]
    if best != "fourier":
        evidence += f" Its median error in withheld k-space is {median(errors):.2f} of fourier's."
    return best, " ".join([evidence, *(f"{m} is harmful in {n}." for m, n in harms.items())])


def _is_tested(audit: pd.DataFrame) -> bool:
    return "withheld_error" in audit and bool(audit["withheld_error"].notna().any())


def _headline_row(audit: pd.DataFrame) -> dict[str, Any]:
    """Return any harmful row, or else that of tNAA in a 24 mm lesion or the nearest to it."""
    return min(
        records(audit),
        key=lambda row: (
            row["verdict"] != "harmful",
            row["metabolite"] != "tNAA",
            abs(row["lesion_mm"] - _USUAL_LESION_MM),
        ),
    )
