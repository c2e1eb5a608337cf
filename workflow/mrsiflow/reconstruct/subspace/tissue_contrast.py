"""How each quantity differs between grey and white matter.

The difference of the two mean FIDs is small and has next to no macromolecules, so a linear fit of
all scans measures it. Two separate fits would each pull a weak molecule to its usual ratio.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mrsiflow.data import Array
from mrsiflow.reconstruct.subspace.data_term import Term
from mrsiflow.reconstruct.subspace.simulated_subspaces import Subspaces

# Standard deviations of the difference: of an amount as a share of it, and of the line shape in
# units of its usual change per centimetre.
_AMOUNT_SD, _SHAPE_SD = 0.6, 4.0
# What the model misses lies at the start of the FID, where the information is.
_MISFIT_WEIGHT = 4.0


class Contrast(NamedTuple):
    """What each pure tissue adds to the brain's mean coefficients, (tissue, quantity)."""

    values: Array
    deviations: Array


def tissue_contrast(
    terms: Sequence[Term], means: Sequence[Array], subspaces: Subspaces
) -> Contrast:
    """Fit the tissues' FIDs (tissue, time) in each scan."""
    count, shares = len(subspaces.quantities), terms[0].shares
    if len(shares) == 1:
        return Contrast(*np.zeros((2, 1, count)))
    rows = [
        term.without_water(np.vstack([functions, mean[0] - mean[1]])) / term.contrast_noise
        for term, mean, functions in zip(terms, means, subspaces.functions, strict=True)
    ]
    (*design, measured), spread = np.hstack(rows).view(float), np.ones(len(subspaces.slopes))
    spread[:count], spread[count:] = _AMOUNT_SD, _SHAPE_SD
    scaled, variance = spread[:, None] * design, 0.5
    for _ in range(2):
        covariance = np.linalg.inv(scaled @ scaled.T / variance + np.eye(len(scaled)))
        found = covariance @ scaled @ measured / variance
        variance = 0.5 + _MISFIT_WEIGHT * max(np.mean((measured - found @ scaled) ** 2) - 0.5, 0)
    of_noise = np.sqrt(np.diag(covariance - covariance @ covariance).clip(0))
    sides = np.array([shares[1], -shares[0]])
    values, deviations = (np.outer(sides, (spread * v)[:count]) for v in (found, of_noise))
    return Contrast(values, deviations)
