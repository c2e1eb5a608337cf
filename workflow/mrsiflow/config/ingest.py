"""Settings for reading scans."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from mrsiflow.config.base import Settings


class HeaderSettings(Settings):
    """Values that replace those in a scan's header, or supply what it lacks."""

    echo_time: NonNegativeFloat | tuple[NonNegativeFloat, ...] | None = None
    """Echo time in seconds; a list for a scan with several."""
    repetition_time: PositiveFloat | None = None
    """Repetition time in seconds."""
    mixing_time: PositiveFloat | None = None
    """STEAM's mixing time in seconds."""
    flip_angle: float | None = Field(None, gt=0, lt=180)
    """Excitation flip angle in degrees."""
    bandwidth: PositiveFloat | None = None
    """Spectral width in Hz."""
    mhz: PositiveFloat | None = None
    """Spectrometer frequency in MHz."""
    centre_ppm: float | None = None
    """Chemical shift at 0 Hz."""
    axes: tuple[Literal["coil", "repeat", "echo"], ...] | None = None
    """What the axes after time hold; for MRD, what `set` counts."""
    kspace: tuple[bool, bool, bool] | None = None
    """Which spatial axes of a NIfTI-MRS file are in k-space."""
    mirrored: bool | Literal["spectra"] | None = None
    """Whether the samples are stored conjugated; `spectra` if k-space still gives the right image.

    By default the spectra decide between `spectra` and false.
    """
    alternating: tuple[bool, bool, bool] | None = None
    """Along which axes the samples' sign alternates. By default the data decide."""
    points_before_echo: NonNegativeInt | None = None
    """Points to drop from the start of each FID. By default the header or the signal decides."""
    scale: PositiveFloat = 1.0
    """Factor on the samples, for a scan stored with another gain than the others."""


class IngestSettings(HeaderSettings):
    """From files to k-space. Header values at this level are the metabolite scan's."""

    water: HeaderSettings = HeaderSettings()
    """Header values of the water scan."""
    fid: HeaderSettings = HeaderSettings()
    """Header values of the FID scan of a hybrid acquisition."""
    swapped: bool | None = None
    """Whether `mrsi` names the water scan and `water` the other. By default the data decide."""
    flip: tuple[bool, bool, bool] = (False, False, False)
    """Axes of all the scans that run the other way than their files say."""
    whiten: bool = True
    """Make the coils' noise equal and independent."""
    virtual_coils: PositiveInt | None = 16
    """Compress scans with more coils to this many; null keeps all."""
    align_repeats: bool = True
    """Correct each repeat's frequency and phase before averaging."""
    reject_repeats: bool = True
    """Leave out repeats that differ from the others by much more than those do."""
    average_repeats: bool = True
    """Average the repeats; false keeps the first only."""
    retime_readouts: bool = True
    """Bring all samples of a spiral or EPSI readout to the same time."""
    trim_padding: bool = True
    """Drop zeros that were appended to the FIDs."""
    memory_gb: PositiveFloat | None = None
    """Raw data larger than this is read in chunks. By default a quarter of the machine's memory."""
