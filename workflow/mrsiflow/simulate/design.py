"""What to simulate: whom, and with which protocol. The defaults are a small, quick 2D scan."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from mrsiflow.data import Array, Grid, Shape, Timing

Pattern = Literal["full", "elliptical", "caipirinha", "random", "epsi", "spiral"]

PRESS = Timing(
    512, 1 / 1250, 123.2, sequence="press", echo_time=0.03, repetition_time=2.0, flip_angle=90.0
)
SPIN_ECHO = replace(PRESS, points=256, dwell=1.68e-3, centre_ppm=3.0, sequence="se")
"""The narrow band of an echo train, centred on the metabolites."""

# Through the centrum semiovale, in the scanner's RAS millimetres, which are close to MNI's.
_SLAB_CENTRE = (0.0, -17.0, 28.0)


@dataclass(frozen=True)
class Region:
    """A ball whose metabolites differ. The tissue maps do not show it."""

    factors: Mapping[str, float]
    """By molecule, by sum such as `tNAA`, or `MM` for the macromolecules."""
    centre_mm: tuple[float, float, float] = (-26.0, -14.0, 0.0)
    """From the slab's centre, along its axes."""
    radius_mm: float = 16.0
    in_template: bool = False
    """Whether centre and radius are the template's instead, so that the ball follows the head."""


LESION = Region({"tNAA": 0.4, "tCr": 0.8, "tCho": 1.8, "Glx": 0.7, "Lac": 8.0}, (26.0, 8.0, 0.0))
GLIOMA = Region({"tNAA": 0.2, "tCr": 0.7, "tCho": 2.2, "Glx": 0.7}, (-20.0, -6.0, 0.0), 20.0)


@dataclass(frozen=True)
class Subject:
    """A head in a scanner."""

    seed: int = 0
    """Decides pose, size, field, coils and random sampling, but not the noise."""
    regions: tuple[Region, ...] = (LESION,)
    factors: Mapping[str, float] = field(default_factory=dict)
    """Whole-brain changes, by molecule or by sum."""
    field_sd_hz: float = 5.0
    """Standard deviation of the field offset over the brain."""
    linewidth_hz: float = 4.0
    """Mean Lorentzian width at a point. The field's spread over a voxel adds to it."""
    macromolecules: float = 1.0
    """Relative to a healthy brain's."""
    relaxation: bool = False
    """Whether T1 and T2 weight water and metabolites. Without, amplitudes equal the truth."""
    shape_mm: float = 0.0
    """How far the head is smoothly deformed from the template, along each axis (RMS)."""
    motion: tuple[float, ...] = (0.0,) * 6
    """From the spectroscopic scans to the T1w: mm along R, A and S, then degrees about them."""
    tumour: Region | None = None
    """One with a dead core, and factors over white matter. The tissue maps misread it."""
    fid_motion: tuple[float, ...] = (0.0,) * 6
    """From the other spectroscopic scans to the hybrid FID scan, in the units of `motion`."""


@dataclass(frozen=True)
class Selection:
    """A box that selective pulses excite in plane. The defaults are those of PRESS at 3 T."""

    size_mm: tuple[float, float] = (80.0, 90.0)
    centre_mm: tuple[float, float] = (2.0, -3.0)
    """From the slab's centre, for a line at `transmit_ppm`. The water scan transmits on water."""
    edge: float = 0.15
    """The width of the border from 10 to 90 %, as a share of the size."""
    per_ppm: tuple[float, float] = (0.09, -0.11)
    """The chemical-shift displacement, as a share of the size."""
    transmit_ppm: float = 2.7

    def profile(self, grid: Grid, offset_ppm: float) -> Array:
        """Return the excitation (x, y, 1) of a line that lies `offset_ppm` above the transmitter.

        The borders are error functions, so that the pipeline's own box does not share their shape.
        """
        share = np.ones(())
        axes = zip(grid.offsets(), self.size_mm, self.centre_mm, self.per_ppm, strict=False)
        for x, size, centre, per_ppm in axes:
            depth = 0.5 - np.abs((x - centre) / size - per_ppm * offset_ppm)
            share = share * ndtr(2 * ndtri(0.9) * depth / self.edge)
        return share


@dataclass(frozen=True)
class Protocol:
    """The scans of one session."""

    matrix: Shape = (16, 16, 1)
    field_of_view: tuple[float, float, float] = (200.0, 220.0, 12.0)
    tilt_degrees: float = 0.0
    """The slab's rotation about the left-right axis."""
    timing: Timing = PRESS
    echo_times: tuple[float, ...] = ()
    """Several echo times, in place of the timing's one."""
    sampling: Pattern = "full"
    acceleration: float = 1.0
    """For `caipirinha`, `random` and the rim of a `spiral`."""
    coils: int = 1
    snr: float = 30.0
    """Height of NAA over the real spectrum's noise, in a fully sampled voxel of perfect shim."""
    lipid: float = 20.0
    """Area of the scalp's 1.3 ppm line over that of the brain's NAA singlet, after suppression."""
    residual_water: float = 20.0
    """Area of water over that of the NAA singlet, after suppression."""
    eddy_hz: float = 0.0
    """The eddy currents' field offset at the first sample."""
    drift_hz: float = 0.0
    """The metabolite scan's field offset from that of all other scans."""
    water: bool = True
    """Whether there is a water scan. It is never undersampled."""
    fid_matrix: Shape | None = None
    """The matrix of an unsuppressed FID scan, which makes the acquisition a hybrid one."""
    repeats: int = 1
    """Averages of the metabolite scan that files keep apart. `snr` is that of their mean."""
    fine_matrix: Shape | None = None
    """The matrix of the phantom; by default finer than any that is acquired."""
    box: Selection | None = None
    """The excited box; without one the whole slab is excited."""
    filter_width: float = 0.0
    """The outer share of k-space's radius that the scanner Hamming-filters before it exports."""
    stored_matrix: Shape | None = None
    """The matrix to which the scanner interpolates before it exports."""
    pulses: Literal["ideal", "shaped"] = "ideal"
    """Shaped ones are averaged over the slice. The files do not tell, so the basis stays ideal."""

    @property
    def grid(self) -> Grid:
        """The metabolite scan's matrix in the scanner."""
        cos, sin = np.cos(np.radians(self.tilt_degrees)), np.sin(np.radians(self.tilt_degrees))
        axes = np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
        return Grid.around(np.array(_SLAB_CENTRE), axes * self.field_of_view, self.matrix)

    @property
    def fine_grid(self) -> Grid:
        """The phantom's matrix, so that no reconstruction shares its discretisation."""
        finest = np.maximum(self.matrix, self.fid_matrix or 1)
        in_plane = np.maximum(2 * finest[:2] + 1, 65 if finest[2] == 1 else 45)
        return self.grid.resized(self.fine_matrix or (*in_plane, 2 * finest[2] - 1))

    @property
    def timings(self) -> tuple[Timing, ...]:
        """The metabolite scan's timing at each echo time."""
        return tuple(replace(self.timing, echo_time=te) for te in self.echo_times) or (self.timing,)

    @property
    def fid_timing(self) -> Timing:
        """The hybrid FID scan's timing: an ultrashort delay, and a fast steady state."""
        return replace(
            self.timing, sequence="fid", echo_time=0.0016, repetition_time=0.16, flip_angle=27.0
        )


CLINICAL = Protocol(
    field_of_view=(160.0, 160.0, 15.0),
    sampling="elliptical",
    snr=40,
    lipid=200,
    box=Selection(),
    filter_width=0.5,
    stored_matrix=(32, 32, 1),
)
"""A scanner's product PRESS, as it is exported: boxed, filtered and interpolated."""
LONG_ECHO = replace(
    CLINICAL,
    timing=replace(PRESS, echo_time=0.144),
    box=Selection((90.0, 100.0), per_ppm=(0.04, -0.04)),
)
"""The same export with a larger box and wider pulses, at the echo time that inverts lactate."""
