"""Settings for basis sets."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from mrsiflow.config.base import ConfigPath, Settings

SequenceName = Literal["fid", "se", "press", "steam", "slaser"]

USUAL_METABOLITES = (
    *("Ala", "Asc", "Asp", "Cr", "GABA", "Glc", "Gln", "Glu", "Gly", "GPC", "GSH"),
    *("Ins", "Lac", "NAA", "NAAG", "PCh", "PCr", "PE", "sIns", "Tau"),
)


class BasisSettings(Settings):
    """Which molecules the basis holds, and the sequence timing that the header lacks."""

    metabolites: tuple[str, ...] | None = Field(default=None, min_length=1)
    """Molecules to fit. By default all in a basis file, or the usual 20 when simulating. `2HG` can
    be simulated too."""
    echo_time: float | None = Field(default=None, ge=0, le=2)
    """An effective echo time in seconds to simulate, in place of the header's. It changes nothing
    but the basis; a wrong header, and a FID's delay, are corrected under `ingest`."""
    mixing_time: float | None = Field(default=None, ge=0, le=2)
    """STEAM's mixing time in seconds, in place of the header's."""
    sub_echo_times: tuple[PositiveFloat, ...] | None = None
    """Seconds between successive echoes: two for PRESS, four for sLASER. Leave out the last, and
    it takes the rest of the echo time. By default the first echo of PRESS is the manufacturer's
    (Siemens 16.4 ms, Philips 16.3, GE 14.7, else 15), and sLASER has four equal ones."""
    pulses: Literal["auto", "ideal", "shaped"] = "auto"
    """The kind of pulse to simulate. `auto` is `shaped` for PRESS, STEAM and sLASER if the header
    names a manufacturer, and otherwise `ideal`."""
    waveform: ConfigPath | None = None
    """The shape of the refocusing pulse (for STEAM, the 90° pulse) in place of the generic one: a
    Siemens `.pta` file, or columns of amplitude, phase in degrees and gradient."""
    pulse_duration: float | None = Field(default=None, ge=1e-4, le=0.05)
    """That pulse's duration in seconds. A `waveform` needs it. It also sets the generic one's."""
    slice_average: bool | None = None
    """Average shaped pulses over the excited volume, or with `false` simulate its centre. By
    default a single voxel gets the average, and an image the centre."""

    def for_matrix(self, shape: Sequence[int]) -> Self:
        """Return the settings for a scan. Most voxels of an image see no slice's displaced edge."""
        if self.slice_average is not None or sum(count > 1 for count in shape) < 2:
            return self
        return self.model_copy(update={"slice_average": False})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.waveform and not self.pulse_duration:
            raise ValueError("a `waveform` needs its `pulse_duration`, in seconds")
        if self.pulse_duration and self.pulses == "ideal":
            raise ValueError("ideal pulses have no `waveform` or `pulse_duration`")
        return self
