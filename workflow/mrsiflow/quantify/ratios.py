"""Soft priors on the ratios of amplitudes that a spectrum tells apart poorly."""

import numpy as np

from mrsiflow.data import Array
from mrsiflow.quantify.signals import CREATINE_CH2, MACROMOLECULES, Signals

Reference = dict[str, float]

# About tCr in healthy brain, and never near zero in disease.
LEVEL: Reference = {"tNAA": 0.3, "tCr": 0.3, "tCho": 0.9}
_LIPID: Reference = {"Lip13a": 1.0, "Lip13b": 1.0}
_MACROMOLECULE: Reference = {"MM09": 0.4, "MM14": 0.1, "MM17": 0.2, "MM20": 0.3}

# name: (reference, usual ratio to it, spread of that ratio)
_METABOLITES: dict[str, tuple[Reference, float, float]] = {
    "NAAG": ({"tNAA": 1.0}, 0.13, 0.1),
    "PCr": ({"tCr": 1.0}, 0.5, 0.15),
    "PCh": ({"tCho": 1.0}, 0.35, 0.2),
    "Cho": ({"tCho": 1.0}, 0.05, 0.1),
    "Gln": ({"Glx": 1.0}, 0.25, 0.15),
    "Ala": (LEVEL, 0.03, 0.15),
    "Asc": (LEVEL, 0.08, 0.08),
    "Asp": (LEVEL, 0.2, 0.15),
    "GABA": (LEVEL, 0.15, 0.12),
    "Glc": (LEVEL, 0.1, 0.12),
    "Gly": (LEVEL, 0.06, 0.08),
    "GSH": (LEVEL, 0.18, 0.12),
    "Lac": (LEVEL, 0.07, 0.4),
    "PE": (LEVEL, 0.15, 0.12),
    "sIns": (LEVEL, 0.04, 0.04),
    "Tau": (LEVEL, 0.15, 0.15),
}
_BACKGROUND: dict[str, tuple[Reference, float, float]] = {
    CREATINE_CH2: ({"tCr": 1.0}, 0.0, 0.12),
    "Lip09": (_LIPID, 0.2, 0.13),
    "Lip20": (_LIPID, 0.15, 0.07),
    **dict.fromkeys(MACROMOLECULES, (_MACROMOLECULE, 1.0, 0.3)),
}
_DEGREES_OF_FREEDOM = 4
_LEAST_REFERENCE = 0.05
"""As a share of `LEVEL`, so that a reference of zero does not freeze what refers to it."""


class RatioPriors:
    """Student's t priors on `amplitude - ratio * reference`.

    Their heavy tails let go of a metabolite once the data say that it is abnormal.
    """

    def __init__(self, signals: Signals, metabolites: bool) -> None:
        def combination(reference: Reference) -> Array:
            return np.sum([share * signals.weights(name) for name, share in reference.items()], 0)

        rows, references, spreads = [], [], []
        for name, (reference, ratio, spread) in (_BACKGROUND | _METABOLITES).items():
            own, total = signals.weights(name), combination(reference)
            wanted = name not in signals.reported or (metabolites and name in _METABOLITES)
            if wanted and own.any() and (total * (1 - own)).any():
                rows.append(own - ratio * total)
                references.append(total)
                spreads.append(spread)
        shape = (len(rows), len(signals.names))
        self.rows, self.references = np.reshape(rows, shape), np.reshape(references, shape)
        self.spreads = np.array(spreads)
        self.level = combination(LEVEL)

    def precision(self, amplitudes: Array, least_level: Array) -> Array:
        """Return the Gaussian precision (voxel, signal, signal) that matches at `amplitudes`."""
        level = np.maximum(amplitudes @ self.level, least_level)[:, None]
        reference = np.hypot(amplitudes @ self.references.T, _LEAST_REFERENCE * level)
        variance = _DEGREES_OF_FREEDOM * (self.spreads * reference) ** 2
        variance = (variance + (amplitudes @ self.rows.T) ** 2) / (_DEGREES_OF_FREEDOM + 1)
        return self.rows.T @ (self.rows / variance[:, :, None])
