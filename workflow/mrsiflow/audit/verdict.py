"""The audit's table, and the rules by which its numbers become a verdict."""

import math
from dataclasses import dataclass

COLUMNS = {
    "metabolite": "The metabolite that was changed and measured.",
    "lesion_mm": "Diameter of the test lesions in mm.",
    "lesion_recovery": "Share of the lesions' true contrast that the map shows; 1 is all of it.",
    "resolution_mm": "FWHM in mm of the Gaussian blur that would give this recovery.",
    "noise_gain": "Real scatter of fourier, smoothed to the same recovery, over this method's. "
    "Above 1, the method does better than smoothing.",
    "crlb_ratio": "Real scatter over the CRLB. Above 1, the CRLB is too optimistic.",
    "verdict": "One of: real gain, only smoothing, cosmetic, hides lesions, does not apply.",
    "fourier_recovery": "Lesion recovery of fourier on the same grid.",
    "fourier_crlb_ratio": "CRLB ratio of fourier.",
    "noise_drop": "Real scatter of unsmoothed fourier over this method's.",
    "noise_gain_error": "Relative standard error of noise_gain.",
    "remark": "The reason for the verdict.",
}

DOES_NOT_APPLY = "does not apply"

# Noise must differ by as much as half again the scan time would change it, to count.
_NOTABLE = math.sqrt(1.5)
_LEAST_RECOVERY = 0.5
_LEAST_SHARE_OF_FOURIER = 0.75


@dataclass(frozen=True)
class Figures:
    """The numbers of one row, as `COLUMNS` describes them."""

    lesion_recovery: float
    resolution_mm: float
    noise_gain: float
    crlb_ratio: float
    fourier_recovery: float
    fourier_crlb_ratio: float
    noise_drop: float
    noise_gain_error: float


def judge(method: str, figures: Figures) -> tuple[str, str]:
    """Return the verdict and the reason for it. The first rule that holds decides."""
    recovery, gain = figures.lesion_recovery, figures.noise_gain
    optimism = figures.crlb_ratio / max(figures.fourier_crlb_ratio, 1)
    margin = math.exp(2 * figures.noise_gain_error)
    if not math.isfinite(recovery + gain):
        return DOES_NOT_APPLY, "The spectra with the lesions or the noise could not be fitted."
    if method == "fourier":
        return "only smoothing", "This linear method is the baseline for the others."
    if recovery < min(_LEAST_RECOVERY, _LEAST_SHARE_OF_FOURIER * figures.fourier_recovery):
        shown = f"{recovery:.0%} of the contrast, and fourier {figures.fourier_recovery:.0%}"
        return "hides lesions", f"It shows {shown}."
    overstated = f"The real scatter is {figures.crlb_ratio:.1f} times the CRLB."
    if gain >= max(_NOTABLE, margin):
        reason = f"For the same lesion contrast, fourier is {gain:.1f} times as noisy."
        return "real gain", f"{reason} {overstated}" if optimism >= _NOTABLE else reason
    if gain >= _NOTABLE:
        reason = "The gain is within its error; raise auditing.noise_repeats to settle it."
    elif gain * max(_NOTABLE, margin) <= 1:
        reason = f"For the same lesion contrast, it is {1 / gain:.1f} times as noisy as fourier."
    else:
        reason = "For the same lesion contrast, fourier is about as noisy."
    if optimism >= _NOTABLE:
        return "cosmetic", f"{overstated} {reason}"
    return "only smoothing", reason
