"""Soft priors on the ratios of amplitudes that a spectrum tells apart poorly."""

import numpy as np

from mrsiflow.data import Array
from mrsiflow.quantify.signals import CREATINE_CH2, MACROMOLECULES, Signals

Reference = dict[str, float]

# About tCr in healthy brain, and never near zero in disease.
_LEVEL: Reference = {"tNAA": 0.3, "tCr": 0.3, "tCho": 0.9}
_MACROMOLECULE: Reference = dict.fromkeys(MACROMOLECULES, 1 / len(MACROMOLECULES))

# name: (reference, usual ratio to it, spread of that ratio)
_METABOLITES: dict[str, tuple[Reference, float, float]] = {
    "NAAG": ({"tNAA": 1.0}, 0.13, 0.07),
    "PCr": ({"tCr": 1.0}, 0.5, 0.1),
    "PCh": ({"tCho": 1.0}, 0.35, 0.15),
    "Cho": ({"tCho": 1.0}, 0.05, 0.1),
    "Gln": ({"Glx": 1.0}, 0.25, 0.1),
    "Ala": (_LEVEL, 0.04, 0.1),
    "Asc": (_LEVEL, 0.1, 0.06),
    "Asp": (_LEVEL, 0.25, 0.11),
    "GABA": (_LEVEL, 0.15, 0.1),
    "Glc": (_LEVEL, 0.12, 0.09),
    "Gly": (_LEVEL, 0.06, 0.08),
    "GSH": (_LEVEL, 0.2, 0.09),
    "Lac": (_LEVEL, 0.07, 0.4),
    "PE": (_LEVEL, 0.15, 0.09),
    "sIns": (_LEVEL, 0.04, 0.03),
    "Tau": (_LEVEL, 0.18, 0.11),
}
_BACKGROUND: dict[str, tuple[Reference, float, float]] = {
    CREATINE_CH2: ({"tCr": 1.0}, 0.0, 0.05),
    **dict.fromkeys(MACROMOLECULES, (_MACROMOLECULE, 1.0, 0.3)),
}
_DEGREES_OF_FREEDOM = 4
_LEAST_REFERENCE = 0.05
"""As a share of `_LEVEL`, so that a reference of zero does not freeze what refers to it."""


def student_prior(deviation: Array, spread: Array, exact: bool) -> tuple[Array, Array]:
    """Return the slope and the curvature of minus the log density of Student's t.

    Its heavy tails let go of a parameter once the data say that it is abnormal. The `exact`
    curvature (held above zero) suits error bounds; that of a bounding parabola makes safe steps.
    """
    width = _DEGREES_OF_FREEDOM * spread**2 + deviation**2
    weight = (_DEGREES_OF_FREEDOM + 1) / width
    flattening = np.maximum(1 - 2 * deviation**2 / width, 0.02) if exact else 1
    return weight * deviation, weight * flattening


class RatioPriors:
    """Priors on `amplitude - ratio * reference`, whose spread grows with the reference."""

    def __init__(self, signals: Signals, metabolites: bool) -> None:
        def combination(reference: Reference) -> Array:
            return np.sum([share * signals.weights(name) for name, share in reference.items()], 0)

        # A basis's own macromolecules are reported, and are not on the scale of ours.
        priors = {name: p for name, p in _BACKGROUND.items() if name not in signals.reported}
        priors |= _METABOLITES if metabolites else {}
        rows, references, spreads = [], [], []
        for name, (reference, ratio, spread) in priors.items():
            own, total = signals.weights(name), combination(reference)
            if own.any() and (total * (1 - own)).any():
                rows.append(own - ratio * total)
                references.append(total)
                spreads.append(spread)
        shape = (len(rows), len(signals.names))
        self.rows, self.references = np.reshape(rows, shape), np.reshape(references, shape)
        self.spreads = np.array(spreads)
        self.level = combination(_LEVEL)

    def derivatives(
        self, amplitudes: Array, least_level: Array, exact: bool
    ) -> tuple[Array, Array]:
        """Return the penalty's gradient (voxel, signal) and Hessian, with the spreads held."""
        level = np.maximum(amplitudes @ self.level, least_level)[:, None]
        reference = np.hypot(amplitudes @ self.references.T, _LEAST_REFERENCE * level)
        slope, curvature = student_prior(amplitudes @ self.rows.T, self.spreads * reference, exact)
        return slope @ self.rows, self.rows.T @ (self.rows * curvature[:, :, None])
