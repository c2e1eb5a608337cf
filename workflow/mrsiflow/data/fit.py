"""The result of fitting an image of spectra."""

from collections.abc import Mapping
from dataclasses import dataclass

from mrsiflow.data.grid import Array, Grid


@dataclass(frozen=True, eq=False)
class Curves:
    """Phased real spectra of some voxels, for plotting. Curves are (voxel, echo, point)."""

    voxels: Array
    """(voxel, 3) indices."""
    ppm: Array
    data: Array
    model: Array
    """The whole fit, baseline included."""
    baseline: Array


@dataclass(frozen=True, eq=False)
class Fit:
    """Maps of shape (x, y, z). What was not fitted is NaN."""

    grid: Grid
    amplitudes: Mapping[str, Array]
    """Molecules per voxel volume in the data's unit, for each metabolite and each sum."""
    deviations: Mapping[str, Array]
    """Cramér-Rao lower bound of each amplitude, in the amplitude's unit."""
    snr: Array
    fwhm_hz: Array
    shift_hz: Array
    """Field offset left in the spectra."""
    exclusions: Array
    """Bit flags that say why a voxel fails the quality criteria; 0 where it passes."""
    curves: Curves
