"""What a method's smooth maps can and cannot show, by its own account."""

from collections.abc import Mapping
from typing import Any

from mrsiflow.data import Quantified


def sensitivities(results: Mapping[str, Quantified]) -> list[dict[str, Any]]:
    """Return a section for each method that has worked out its limits on this scan."""
    return [
        {
            "method": method,
            "region_mm": step.details["region_mm"],
            "rows": step.details["sensitivity"],
            "gaba": _about_gaba(step.details["sensitivity"].get("GABA"), step.details["region_mm"]),
        }
        for method, result in results.items()
        for step in result.provenance.steps
        if step.details.get("sensitivity")
    ]


def _about_gaba(limits: Mapping[str, float] | None, region_mm: float) -> str:
    if limits is None:
        return ""
    region, least = f"a region {region_mm:g} mm wide", limits["found_from"]
    if least <= 1:
        can = (
            f"It can show a change of {least:.0%} of the brain's mean or more in {region}. "
            "It may miss a weaker"
        )
    else:
        can = f"It cannot be relied on to show even a doubling in {region}, let alone a weaker"
    return (
        "The GABA map shows the brain's mean, the difference between grey and white matter, and "
        f"changes that span a lobe. {can} or smaller one: that then appears with about "
        f"{limits['else_shown']:.0%} of its size or less, so a plain map does not rule it out."
    )
