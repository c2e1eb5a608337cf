"""What an unsuppressed scan shows: field offset, T2*, phase, and the water reference."""

from dataclasses import dataclass

import numpy as np

from mrsiflow.data import (
    WATER_PPM,
    Array,
    Box,
    Scan,
    Spectra,
    Timing,
    Tissue,
    Volume,
    WaterReference,
)
from mrsiflow.imaging.excitation import excited_tissue
from mrsiflow.imaging.frequency_alignment import demodulate
from mrsiflow.imaging.linear import to_images, unit_norm
from mrsiflow.imaging.spatial_response import tissue_seen_through, with_window
from mrsiflow.preprocess.coil_sensitivities import smooth_complex
from mrsiflow.preprocess.peak_finding import Peaks, find_water
from mrsiflow.priors.fieldmap import smooth_and_extend

_PHASE_SMOOTHING_MM = 25.0  # The coils' phase varies over centimetres, and anatomy faster.
# 20 ms at 3 T. Durations scale with the field, as linewidths and shifts in Hz do.
_LAG_CYCLES_PER_PPM = 2.5


def resolves_water(timing: Timing) -> bool:
    """Tell whether a scan lasts long enough for a spectrum; a shorter one only calibrates coils."""
    return timing.points * timing.dwell * timing.mhz >= 3 * _LAG_CYCLES_PER_PPM


@dataclass(frozen=True, eq=False)
class Water:
    """A single-channel unsuppressed scan, and its maps on the acquired matrix."""

    scan: Scan
    peaks: Peaks
    amplitude: Volume
    """Complex, at time zero."""
    decay_rate: Volume

    @classmethod
    def of(cls, scan: Scan) -> "Water":
        """Measure the water line in every voxel."""
        images = to_images(scan, window="cosine")
        peaks = find_water(images, scan.grid, scan.timing)
        amplitude, rate = _amplitude_and_rate(images, peaks, scan.timing)
        return cls(scan, peaks, Volume(amplitude, scan.grid), Volume(rate, scan.grid))

    def phased(self, sensitivities: Volume | None) -> Volume:
        """Return the sensitivities with the smooth phase that makes water real and positive."""
        grid, phasors = self.scan.grid, unit_norm(self.amplitude.values[..., None])
        smooth = smooth_complex(phasors, self.peaks.weights, grid, _PHASE_SMOOTHING_MM)
        phase = np.exp(1j * np.angle(smooth))
        return Volume(phase if sensitivities is None else phase * sensitivities.on(grid), grid)

    def reference(self, tissue: Tissue | None, box: Box | None = None) -> WaterReference:
        """Return water and tissue through one filter, which keeps their ratio free of ringing."""
        scan = with_window(self.scan, "hamming")
        spectra = Spectra(to_images(scan), scan.grid, scan.timing, scan.provenance)
        if scan.missing is not None:
            spectra.fids[scan.missing] = np.nan
        if box is None:
            return WaterReference(spectra, tissue and tissue_seen_through(tissue, scan, scan.grid))
        share, excited = excited_tissue(box, tissue, scan, scan.grid, water=True)
        return WaterReference(spectra, excited, share)


def _amplitude_and_rate(images: Array, peaks: Peaks, timing: Timing) -> tuple[Array, Array]:
    """Compare two overlapping means of the FID, whose soft edges keep lipid out.

    For a Lorentzian line on resonance, the second is exp(-rate * lag) times the first.
    """
    lag = int(_LAG_CYCLES_PER_PPM / timing.mhz / timing.dwell)
    offsets = peaks.field_hz - timing.to_hz(WATER_PPM)
    fids = demodulate(images[..., : 3 * lag], offsets, timing.times[: 3 * lag])
    taper = np.hanning(2 * lag + 2)[1:-1].astype(np.float32)
    early, late = fids[..., : 2 * lag] @ taper, fids[..., lag:] @ taper
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = np.log(np.abs(early) / np.abs(late)) / (lag * timing.dwell)
    rate = smooth_and_extend(rate, peaks.weights, peaks.grid, 0).clip(0)
    # A skewed line does not start at the frequency of its peak.
    turning = np.angle(early * np.exp(-1j * np.angle(late))) / (lag * timing.dwell)
    means = np.exp(-np.multiply.outer(rate + 1j * turning, timing.times[: 2 * lag])) @ taper
    return early / means, rate
