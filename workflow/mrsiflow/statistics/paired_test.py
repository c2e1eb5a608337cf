"""The paired test of Motyka's thesis: Student's t if the differences look normal, else Wilcoxon."""

from typing import Any

import numpy as np
import scipy  # loads its slow submodules on first use

from mrsiflow.data import Array

# The 5 % point of the modified statistic (D'Agostino and Stephens, Goodness-of-Fit Techniques).
_NORMAL_BELOW = 0.752
_FEWEST_FOR_NORMALITY = 8  # Below this the Anderson-Darling test has almost no power.

PAIRED_COLUMNS = {
    "anderson_darling": "Modified Anderson-Darling statistic of the differences; above "
    f"{_NORMAL_BELOW} they are not normal at the 5 % level",
    "test": "paired t if the differences are normal or too few to tell, else Wilcoxon signed-rank",
    "p": "Two-sided p-value",
    "note": "Why there is no test",
}


def paired_test(differences: Array, fewest: int, unit: str) -> dict[str, Any]:
    """Return `PAIRED_COLUMNS` for a mean difference of zero; `unit` names what was paired."""
    if len(differences) < fewest:
        return {"note": f"Too few {unit}: {len(differences)}, and a test needs {fewest}."}
    if np.ptp(differences) == 0:
        return {"note": "The differences do not scatter."}
    enough = len(differences) >= _FEWEST_FOR_NORMALITY
    statistic = anderson_darling(differences) if enough else np.nan
    if statistic > _NORMAL_BELOW:
        test, result = "Wilcoxon", scipy.stats.wilcoxon(differences)
    else:
        test, result = "paired t", scipy.stats.ttest_1samp(differences, 0)
    return {"anderson_darling": statistic, "test": test, "p": float(result.pvalue)}


def anderson_darling(sample: Array) -> float:
    """Return `A^2 (1 + 0.75 / n + 2.25 / n^2)` against a normal of unknown mean and variance."""
    count = len(sample)
    scores = np.sort(sample - sample.mean()) / sample.std(ddof=1)
    tails = scipy.special.log_ndtr(scores) + scipy.special.log_ndtr(-scores[::-1])
    statistic = -count - np.mean((2 * np.arange(count) + 1) * tails)
    return float(statistic * (1 + 0.75 / count + 2.25 / count**2))
