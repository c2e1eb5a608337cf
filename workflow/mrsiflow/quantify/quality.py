"""What the fitted curves say about a spectrum's quality, and its peak areas."""

import numpy as np

from mrsiflow.config.quantify import FitSettings
from mrsiflow.data import Array
from mrsiflow.data.fit import Exclusion

PEAKS = {"tNAA": (1.89, 2.13, 3), "tCr": (2.93, 3.12, 3), "tCho": (3.12, 3.31, 9)}
"""Limits in ppm, and protons."""
_LIPID_PPM = (0.6, 1.9)
_HARMLESS_RESIDUAL = 0.03
"""As a share of the tallest peak. Denoised spectra have no noise to compare a residual with."""


def noise_level(residual: Array) -> Array:
    """Return the noise's standard deviation in the real part of `residual` (voxel, point).

    What a model misses decays with the signal, so the later part of its FID is used. The very end
    is not: the jump between the band's two edges rings there.
    """
    count = residual.shape[1]
    late = np.fft.fft(residual, norm="ortho")[:, int(0.4 * count) : int(0.9 * count)]
    return np.sqrt(np.mean(np.abs(late) ** 2, axis=1) / 2)


def lipid_height(background: Array, ppm: Array) -> Array:
    """Return how far `background` (voxel, point) bends from a line where lipid resonates."""
    region = background[:, (ppm >= _LIPID_PPM[0]) & (ppm <= _LIPID_PPM[1])]
    if not region.size:
        return np.zeros(len(background))
    return np.abs(region - np.linspace(region[:, 0], region[:, -1], region.shape[1]).T).max(axis=1)


def exclusions(
    snr: Array, fwhm_ppm: Array, residual: Array, lipid: Array, settings: FitSettings
) -> Array:
    """Return the bits of `Exclusion`. `residual` and `lipid` are shares of the tallest peak."""
    poor = (residual * snr > settings.max_residual) & (residual > _HARMLESS_RESIDUAL)
    flags = (
        Exclusion.LOW_SNR * (snr < settings.min_snr)
        + Exclusion.BROAD_LINES * (fwhm_ppm > settings.max_fwhm_ppm)
        + Exclusion.POOR_FIT * poor
        + Exclusion.LIPID * (lipid > settings.max_lipid)
    )
    return np.where(np.isfinite(snr), flags, Exclusion.NOT_FITTED).astype(np.uint8)


def peak_sums(spectra: Array, ppm: Array, offset_ppm: Array) -> Array:
    """Return the sums (voxel, peak) per proton over `PEAKS`, each moved by a voxel's offset."""
    step = ppm[1] - ppm[0]
    low, high, protons = np.array(list(PEAKS.values())).T[..., None]
    position = (ppm - offset_ppm[:, None])[:, None]
    covered = np.clip(np.minimum(position - low, high - position) / step + 0.5, 0, 1)
    sums = (covered / protons * spectra[:, None]).sum(axis=2)
    return np.where(((low >= ppm[0]) & (high <= ppm[-1])).T, sums, np.nan)
