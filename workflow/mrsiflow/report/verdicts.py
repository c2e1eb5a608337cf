"""The audit's table in plain words."""

from typing import Any

import pandas as pd

from mrsiflow.report.page import records

_USUAL_LESION_MM = 24  # The middle one of the audit's default sizes.
_MEANINGS = {
    "real gain": "Its maps are better than smoothing alone would make them.",
    "only smoothing": "A smoothed Fourier reconstruction does at least as well.",
    "cosmetic": "Its spectra look better, but its maps are no more precise.",
    "hides lesions": "Do not use it to look for focal changes.",
}


def headline(audit: pd.DataFrame, method: str = "") -> dict[str, Any] | None:
    """Return the verdict on tNAA in a 24 mm lesion, or the nearest to that, in plain words."""
    if audit.empty:
        return None
    row = min(
        records(audit),
        key=lambda row: (row["metabolite"] != "tNAA", abs(row["lesion_mm"] - _USUAL_LESION_MM)),
    )
    facts = {
        "lesion_recovery": "{metabolite} lesion recovery {lesion_recovery:.0%} at {lesion_mm:g} mm",
        "resolution_mm": "resolution {resolution_mm:.0f} mm",
    }
    found = "; ".join(text.format(**row) for key, text in facts.items() if row[key] is not None)
    is_baseline = method == "fourier" and row["verdict"] == "only smoothing"
    verdict = "baseline" if is_baseline else row["verdict"]
    meaning = " ".join(filter(None, [_MEANINGS.get(verdict), row.get("remark")]))
    return {"verdict": verdict, "meaning": meaning, "facts": found}
