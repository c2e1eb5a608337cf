"""The audit's table in plain words."""

from typing import Any

import pandas as pd

from mrsiflow.report.page import records

_USUAL_LESION_MM = 24
_MEANINGS = {
    "real gain": "Its maps are better than smoothing alone would make them.",
    "only smoothing": "A smoothed Fourier reconstruction does as well.",
    "cosmetic": "Its spectra and bounds look better, but its maps are no more precise.",
    "hides lesions": "Do not use it to look for focal changes.",
}


def headline(audit: pd.DataFrame) -> dict[str, Any] | None:
    """Return the verdict on tNAA in a 24 mm lesion, or the nearest to that, with a sentence."""
    if audit.empty:
        return None
    row = min(
        records(audit),
        key=lambda row: (row["metabolite"] != "tNAA", abs(row["lesion_mm"] - _USUAL_LESION_MM)),
    )
    facts = {
        "lesion_recovery": "{lesion_recovery:.0%} of a {lesion_mm:.0f} mm lesion's {metabolite} "
        "contrast comes back",
        "resolution_mm": "the effective resolution is {resolution_mm:.0f} mm",
    }
    found = " and ".join(text.format(**row) for key, text in facts.items() if row[key] is not None)
    sentence = f"{_MEANINGS.get(row['verdict'], '')} {found[:1].upper()}{found[1:]}."
    return {"verdict": row["verdict"], "sentence": sentence.strip(" .") + "."}
