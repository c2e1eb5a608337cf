"""Taking residual water and scalp lipid out of a metabolite scan."""

import logging
from dataclasses import replace

import numpy as np

from mrsiflow.config.preprocess import PreprocessSettings
from mrsiflow.data import Array, Priors, Scan
from mrsiflow.imaging.frequency_alignment import demodulate
from mrsiflow.imaging.linear import image_noise, to_images
from mrsiflow.operators.encoding import Encoding
from mrsiflow.preprocess.brain_and_scalp import scalp_lipid
from mrsiflow.preprocess.hsvd import water_signal
from mrsiflow.preprocess.lipid_removal import lipid_signal

log = logging.getLogger(__name__)


def remove_nuisance(scan: Scan, merged: Scan, priors: Priors, settings: PreprocessSettings) -> Scan:
    """Return `scan` without water and lipid.

    Both are estimated from `merged`, its single-channel form, and encoded again for each coil.
    """
    encoding = Encoding(scan.sampling, scan.grid.shape, priors.sensitivities_on(scan.grid))
    if settings.remove_water:
        water = residual_water(merged, priors.field_hz.on(scan.grid), settings.water_band_ppm)
        samples = scan.samples - encoding.forward(water)
        scan = scan.after("remove_water", samples, method="HSVD", ppm=list(settings.water_band_ppm))
        uniform = Encoding(merged.sampling, merged.grid.shape)
        merged = replace(merged, samples=merged.samples - uniform.forward(water))
    if settings.remove_lipid == "none":
        return scan
    if (scalp := scalp_lipid(merged, priors.brain, priors.scalp)) is None:
        log.info("No lipid was found outside the brain, so none is removed.")
    else:
        maps, fids = lipid_signal(merged, priors, scalp, settings.remove_lipid)
        samples = scan.samples - encoding.forward(maps) @ fids
        scan = scan.after("remove_lipid", samples, method=settings.remove_lipid, rank=len(fids))
    return scan


def residual_water(scan: Scan, field_hz: Array, band_ppm: tuple[float, float]) -> Array:
    """Return the water (x, y, z, time) in the unfiltered images of a single-channel scan.

    The band follows each voxel's field, so a poor shim does not move creatine into it. Voxels
    whose water is lost in the noise are left alone.
    """
    timing = scan.timing
    # A voxel of high field also holds the ringing of water from the rest of the head.
    field_hz = np.minimum(field_hz, (field_hz + np.median(field_hz)) / 2)
    fids = demodulate(to_images(scan, window="none"), field_hz, timing.times, overwrite=True)
    envelope = np.exp(-0.1 * timing.mhz * timing.times).astype(np.float32)
    heights = np.abs(np.fft.fft(fids * envelope)[..., timing.band(*band_ppm)])
    wet = heights.max(axis=-1, initial=0) > 3.5 * image_noise(scan) * np.linalg.norm(envelope)
    fids[~wet] = 0
    fids[wet] = water_signal(fids[wet], timing, band_ppm)
    return demodulate(fids, -field_hz, timing.times, overwrite=True)
