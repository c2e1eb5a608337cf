"""What an unsuppressed scan shows: field offset, T2*, phase, and the water reference."""

from dataclasses import dataclass

import numpy as np

from mrsiflow.data import WATER_PPM, Array, Scan, Spectra, Timing, Tissue, Volume, WaterReference
from mrsiflow.operators.windows import tissue_seen_through, with_window
from mrsiflow.preprocess.align import demodulate
from mrsiflow.preprocess.imaging import to_images, unit_norm
from mrsiflow.preprocess.peaks import Peaks, find_water
from mrsiflow.preprocess.sensitivities import smooth_complex
from mrsiflow.priors.fieldmap import smooth_and_extend

_PHASE_SMOOTHING_MM = 25.0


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

    def reference(self, tissue: Tissue | None) -> WaterReference:
        """Return water and tissue through one filter, which keeps their ratio free of ringing."""
        scan = with_window(self.scan, "hamming")
        spectra = Spectra(to_images(scan), scan.grid, scan.timing, scan.provenance)
        return WaterReference(spectra, tissue and tissue_seen_through(tissue, scan, scan.grid))


def _amplitude_and_rate(images: Array, peaks: Peaks, timing: Timing) -> tuple[Array, Array]:
    """Compare two overlapping 40 ms means of the FID (at 3 T), whose soft edges keep lipid out.

    For a Lorentzian line on resonance, the second is exp(-rate * lag) times the first.
    """
    lag = int(np.clip(2.5 / timing.mhz / timing.dwell, 1, timing.points // 3))
    offsets = peaks.field_hz - timing.to_hz(WATER_PPM)
    fids = demodulate(images[..., : 3 * lag], offsets, timing.times[: 3 * lag])
    taper = np.hanning(2 * lag + 2)[1:-1].astype(np.float32)
    early, late = fids[..., : 2 * lag] @ taper, fids[..., lag:] @ taper
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = np.log(np.abs(early) / np.abs(late)) / (lag * timing.dwell)
    rate = smooth_and_extend(rate, peaks.weights, peaks.grid, 0).clip(0)
    return early / (np.exp(-np.multiply.outer(rate, timing.times[: 2 * lag])) @ taper), rate
