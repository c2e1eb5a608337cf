"""The audit's table, and the rules by which its numbers become a verdict."""

import math
from dataclasses import dataclass

from mrsiflow.config.methods import METHODS

COLUMNS = {
    "metabolite": "The metabolite that was changed and measured.",
    "lesion_mm": "Diameter of the test lesions in mm.",
    "lesion_recovery": "Share of the lesions' true contrast that the map shows; 1 is all of it.",
    "resolution_mm": "FWHM in mm of the Gaussian blur that would give this recovery.",
    "noise_gain": "Real scatter of fourier over this method's, with the sharper one smoothed to "
    "the same recovery. Above 1, the method does better than smoothing.",
    "crlb_ratio": "Real scatter over the CRLB. Above 1, the CRLB is too optimistic.",
    "verdict": "One of: real gain, only smoothing, cosmetic, hides lesions, harmful, "
    "does not apply.",
    "fourier_recovery": "Lesion recovery of fourier on the same grid.",
    "fourier_crlb_ratio": "CRLB ratio of fourier.",
    "noise_drop": "Real scatter of unsmoothed fourier over this method's.",
    "noise_gain_error": "Relative standard error of noise_gain.",
    "anatomy_gain": "Contrast between tissue and CSF over noise, relative to fourier's. Only for "
    "methods that use the tissue maps, which it takes to be exact. The verdict does not use it.",
    "withheld_error": "Error in the outer part of k-space when that is hidden from the method, "
    "over the error of fourier. Below 1, the method's fine detail is true.",
    "withheld_uncertainty": "Relative standard error of withheld_error.",
    "withheld_anatomy": "That error over the method's own with blurred tissue maps. Below 1, the "
    "anatomy helps; above 1, it is out of place.",
    "remark": "The reason for the verdict.",
}

DOES_NOT_APPLY = "does not apply"

# Noise must differ by as much as half again the scan time would change it, to count.
_NOTABLE = math.sqrt(1.5)
# An error that differs by a tenth from fourier's is a fifth of the hidden signal's energy.
_NOTABLE_ERROR = 1.1
# The yardstick is what the scan itself shows, since no method is to blame for large voxels.
_LEAST_SHARE_OF_FOURIER = 2 / 3


@dataclass(frozen=True)
class Figures:
    """The numbers of one row, as `COLUMNS` describes them."""

    lesion_recovery: float = math.nan
    resolution_mm: float = math.nan
    noise_gain: float = math.nan
    crlb_ratio: float = math.nan
    fourier_recovery: float = math.nan
    fourier_crlb_ratio: float = math.nan
    noise_drop: float = math.nan
    noise_gain_error: float = math.nan
    anatomy_gain: float = math.nan
    withheld_error: float = math.nan
    withheld_uncertainty: float = 0.0
    withheld_anatomy: float = math.nan


def judge(method: str, figures: Figures) -> tuple[str, str]:
    """Return the verdict and the reason for it. The first rule that holds decides."""
    recovery, gain = figures.lesion_recovery, figures.noise_gain
    if figures.withheld_error >= _sure(_NOTABLE_ERROR, figures.withheld_uncertainty):
        advice = " Check that the anatomy lines up with the scan." * bool(METHODS[method].needs)
        return "harmful", _prediction(figures) + advice
    if not math.isfinite(recovery + gain):
        return DOES_NOT_APPLY, "The scan could not be fitted with the lesions or the noise."
    if method == "fourier":
        return "only smoothing", "This linear method is the baseline for the others."
    if recovery < _LEAST_SHARE_OF_FOURIER * figures.fourier_recovery:
        shown = f"{recovery:.0%} of the contrast, and fourier {figures.fourier_recovery:.0%}"
        return "hides lesions", f"It shows {shown}."
    real, reason = _against_smoothing(figures, bool(METHODS[method].needs))
    overstated = figures.crlb_ratio >= _NOTABLE * figures.fourier_crlb_ratio
    if overstated:
        reason += (
            f" The real scatter is {figures.crlb_ratio:.1f} times the CRLB, and "
            f"{figures.fourier_crlb_ratio:.1f} times with fourier."
        )
    return "real gain" if real else "cosmetic" if overstated else "only smoothing", reason


def _sure(notable: float, relative_error: float) -> float:
    return max(notable, math.exp(2 * relative_error))


def _prediction(figures: Figures) -> str:
    return f"In withheld k-space its error is {figures.withheld_error:.2f} times fourier's."


def _against_smoothing(figures: Figures, uses_anatomy: bool) -> tuple[bool, str]:
    """Tell whether the method surely does better than smoothed `fourier`, and why."""
    gain, sure = figures.noise_gain, _sure(_NOTABLE, figures.noise_gain_error)
    predicts = figures.withheld_error <= 1 / _sure(_NOTABLE_ERROR, figures.withheld_uncertainty)
    if gain <= 1 / sure:
        return False, f"For the same lesion contrast, fourier has {gain:.0%} of its noise."
    quieter = f"For the same lesion contrast, fourier is {gain:.1f} times as noisy."
    if figures.withheld_anatomy >= 1:
        return False, (
            "It predicts withheld k-space no better than it does with blurred tissue maps "
            f"({figures.withheld_anatomy:.2f} times the error). Check that they line up."
        )
    if predicts:
        return True, _prediction(figures) + f" {quieter}" * (gain >= sure)
    if uses_anatomy:
        return False, f"{_prediction(figures)} So the scan does not confirm its fine detail."
    if gain >= sure:
        return True, quieter
    if gain >= _NOTABLE:
        return False, "Its gain is within the error. Raise auditing.noise_repeats to settle it."
    return False, "For the same lesion contrast, fourier is about as noisy."
