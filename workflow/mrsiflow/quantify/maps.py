"""From a method's spectra to all of its maps."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mrsiflow.config.quantify import ConcentrationSettings, FitSettings
from mrsiflow.data import Array, Basis, Fit, Quantified, Reconstruction, WaterReference
from mrsiflow.data.fit import Exclusion
from mrsiflow.quantify.concentration import concentrations
from mrsiflow.quantify.fit import fit_spectra
from mrsiflow.quantify.signals import BACKGROUND, group_of

log = logging.getLogger(__name__)


def quantify(
    reconstruction: Reconstruction,
    bases: Sequence[Basis],
    water: WaterReference | None,
    fit_settings: FitSettings,
    concentration_settings: ConcentrationSettings,
    relaxation_correction: bool,
) -> Quantified:
    """Fit every voxel that touches brain; derive ratios and, with water, concentrations."""
    echoes, tissue = reconstruction.echoes, reconstruction.tissue
    first, inside = echoes[0], reconstruction.brain > 0
    fit = fit_spectra(echoes, bases, fit_settings, inside)
    if first.removed_field_hz is not None:
        fit = replace(fit, shift_hz=fit.shift_hz + first.removed_field_hz)
    _tell_quality(fit, inside)
    amplitudes = fit.amplitudes
    maps = {
        "amplitude": amplitudes,
        "crlb": {name: 100 * _ratio(fit.deviations[name], a) for name, a in amplitudes.items()},
        "integral": fit.integrals,
    }
    if "tCr" in amplitudes:
        maps["ratio"] = {name: _ratio(a, amplitudes["tCr"]) for name, a in amplitudes.items()}
    provenance = first.provenance.after("fit", basis=bases[0].source, **fit_settings.model_dump())
    if water is not None:
        molecules = {n: a for n, a in amplitudes.items() if group_of(n) not in BACKGROUND}
        maps["molar"], maps["molal"], constants = concentrations(
            molecules, first, tissue, water, concentration_settings, relaxation_correction
        )
        provenance = provenance.after("water scaling", **constants)
    timings = tuple(echo.timing for echo in echoes)
    return Quantified(fit, maps, reconstruction.brain, tissue, timings, provenance)


def _ratio(numerator: Array, denominator: Array) -> Array:
    return numerator / np.where(denominator > 0, denominator, np.nan)


def _tell_quality(fit: Fit, inside: Array) -> None:
    flags = fit.exclusions[inside]
    counts = {flag.words: np.count_nonzero(flags & flag) for flag in Exclusion}
    reasons = ", ".join(f"{words} in {count}" for words, count in counts.items() if count)
    passed = np.count_nonzero(flags == 0)
    tell = log.info if 2 * passed > flags.size else log.warning
    tell(f"{passed} of {flags.size} voxels pass the quality criteria{reasons and ': '}{reasons}.")
