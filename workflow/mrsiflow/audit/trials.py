"""Reconstructing and fitting a scan again, with something added to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrsiflow.audit.lesions import with_added
from mrsiflow.config.methods import METHODS
from mrsiflow.config.study import Config
from mrsiflow.data import Array, Fit, Measurement, Priors, Provenance
from mrsiflow.quantify.fit import fit_spectra
from mrsiflow.reconstruct.dispatch import run_method


@dataclass(frozen=True, eq=False)
class Pipeline:
    """One method's way from a scan to its maps."""

    method: str
    scans: Measurement
    priors: Priors
    config: Config

    def fit(self, mask: Array, added: Sequence[Array] | None = None) -> Fit:
        """Fit the voxels in `mask`, after adding samples to the metabolite scans."""
        scans = self.scans if added is None else with_added(self.scans, added)
        echoes = run_method(self.method, scans, self.priors, self.config).echoes
        return fit_spectra(echoes, self.priors.bases, self.config.fit, mask)

    def changes(self, before: Fit, mask: Array, added: Sequence[Array]) -> Mapping[str, Array]:
        """Return how the audited maps respond to `added`; NaN where either was not fitted."""
        after = self.fit(mask & np.isfinite(before.snr), added)
        names = self.config.auditing.factors
        return {n: after.amplitudes[n].astype(float) - before.amplitudes[n] for n in names}

    def with_weights_of(self, provenance: Provenance) -> "Pipeline":
        """Return this pipeline with the weights that the data chose held fixed.

        Echoes that were reconstructed one by one each chose their own, and go on doing so.
        """
        if len(self.scans.echoes) > 1 and not METHODS[self.method].joint:
            return self
        settings = self.config.section(self.method)
        chosen = {
            key: value
            for step in provenance.steps
            for key, value in step.details.items()
            if step.name == "reconstruct"
            and isinstance(value, float)
            and getattr(settings, key, value) is None
        }
        fixed = {self.method: settings.model_copy(update=chosen)}
        return replace(self, config=self.config.model_copy(update=fixed))


@dataclass(frozen=True, eq=False)
class Pair:
    """The method and `fourier`, each with its fit of the unchanged scan."""

    own: Pipeline
    own_fit: Fit
    fourier: Pipeline
    fourier_fit: Fit

    def changes(
        self, added: Sequence[Array], own_mask: Array, fourier_mask: Array
    ) -> tuple[Mapping[str, Array], Mapping[str, Array]]:
        """Return how the maps of each respond to the same added samples."""
        plain = self.fourier.changes(self.fourier_fit, fourier_mask, added)
        if self.own.method == "fourier" and own_mask.shape == fourier_mask.shape:
            return plain, plain
        return self.own.changes(self.own_fit, own_mask, added), plain
