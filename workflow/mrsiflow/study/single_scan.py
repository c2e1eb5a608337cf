"""One scan outside a study, for `mrsiflow fit` and `mrsiflow export`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mrsiflow.basis.make import make_basis
from mrsiflow.config.study import Config
from mrsiflow.data import Basis, Quantified, Reconstruction, Spectra, WaterReference
from mrsiflow.errors import blaming
from mrsiflow.ingest.first_pass import Survey, survey
from mrsiflow.ingest.headers import open_session
from mrsiflow.ingest.undo_faults import repair
from mrsiflow.io.raw import RawScan
from mrsiflow.quantify.maps import quantify


@dataclass(frozen=True, eq=False)
class Fittable:
    """Spectra with everything that the fitter needs."""

    reconstruction: Reconstruction
    bases: tuple[Basis, ...]
    water: WaterReference | None

    def quantify(self, config: Config) -> Quantified:
        """Fit the spectra."""
        settings = config.fit, config.concentration, config.relaxation_correction
        return quantify(self.reconstruction, self.bases, self.water, *settings)


def open_fittable(spectra: Path, water: Path | None, config: Config) -> Fittable:
    """Read images, undoing only faults of export; take anything rawer through `fourier` first."""
    scans = open_session(spectra, water, None, config.sequence, config.ingest)
    with blaming(spectra):
        if not all(map(_is_image, scans.values())):
            return _from_raw(spectra, water, config)
        found = repair({role: survey(raw, np.inf) for role, raw in scans.items()}, config.ingest)
        if not all(_is_image(scan.raw) for scan in found.values()):
            return _from_raw(spectra, water, config)
        echoes = _images(found["mrsi"], config.ingest.scale)
        bases = tuple(make_basis(echo.timing, config.basis_file, config.basis) for echo in echoes)
    scale = config.ingest.water.scale
    reference = WaterReference(_images(found["water"], scale)[0], None) if water else None
    return Fittable(Reconstruction(echoes, np.ones(echoes[0].grid.shape), None), bases, reference)


def _is_image(scan: RawScan) -> bool:
    is_nifti = scan.path.name.lower().endswith((".nii", ".nii.gz"))
    return is_nifti and scan.coils == scan.repeats == 1 and not any(scan.kspace)


def _images(scan: Survey, scale: float) -> tuple[Spectra, ...]:
    ((_, samples),), grid = scan.chunks(), scan.raw.grid
    samples *= scale
    echoes = zip(samples.reshape(len(samples), *grid.shape, -1), scan.timings, strict=True)
    return tuple(Spectra(fids, grid, timing, scan.raw.provenance) for fids, timing in echoes)


def _from_raw(spectra: Path, water: Path | None, config: Config) -> Fittable:
    # Fitting an image should not pay for these imports.
    from mrsiflow.ingest.measurement import ingest
    from mrsiflow.preprocess.chain import preprocess
    from mrsiflow.priors.assemble import assemble_priors
    from mrsiflow.reconstruct.dispatch import run_method

    measurement = ingest(spectra, water, None, config.sequence, config.ingest)
    bases = tuple(make_basis(e.timing, config.basis_file, config.basis) for e in measurement.echoes)
    priors = assemble_priors(measurement, bases, {}, config.priors)
    ready = preprocess(measurement, priors, config.preprocess)
    return Fittable(run_method("fourier", ready.cleaned, ready.priors, config), bases, ready.water)
