"""The little that the study's page needs to know about one method on one scan."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from mrsiflow.data import Provenance, Quantified, Shape, Timing
from mrsiflow.statistics.scan_quality import scan_quality


@dataclass(frozen=True)
class Digest:
    """A result without its arrays, so that those of hundreds of scans are quick to read."""

    quality: Mapping[str, float]
    shape: Shape
    voxel_mm: tuple[float, ...]
    timings: tuple[Timing, ...]
    provenance: Provenance
    metabolites: tuple[str, ...]
    band_ppm: tuple[float, float]
    """What was fitted, which a narrow bandwidth can make less than was asked for."""

    @classmethod
    def of(cls, result: Quantified) -> "Digest":
        """Return the digest of a method's result."""
        grid, ppm = result.fit.grid, result.fit.curves.ppm
        steps = tuple(replace(step, preview=None) for step in result.provenance.steps)
        return cls(
            scan_quality(result),
            grid.shape,
            tuple(grid.voxel_size.round(2).tolist()),
            result.timings,
            replace(result.provenance, steps=steps),
            tuple(result.fit.amplitudes),
            (float(ppm.min()), float(ppm.max())),
        )
