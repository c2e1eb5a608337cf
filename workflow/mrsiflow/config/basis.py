"""Settings for basis sets."""

from typing import Literal

from pydantic import Field, PositiveFloat

from mrsiflow.config.base import Settings

SequenceName = Literal["fid", "se", "press", "steam", "slaser"]

USUAL_METABOLITES = (
    *("Ala", "Asp", "Cr", "GABA", "Glc", "Gln", "Glu", "GPC", "GSH"),
    *("Ins", "Lac", "NAA", "NAAG", "PCh", "PCr", "sIns", "Tau"),
)


class BasisSettings(Settings):
    """Which molecules the basis holds, and the sequence timing that the header lacks."""

    metabolites: tuple[str, ...] | None = Field(default=None, min_length=1)
    """Molecules to fit. By default all in a basis file, or the usual 17 when simulating; `PE`,
    `Gly` and `2HG` can be simulated too."""
    echo_time: float | None = Field(default=None, ge=0, le=2)
    """An effective echo time in seconds to simulate, in place of the header's. It changes nothing
    but the basis; a wrong header, and a FID's delay, are corrected under `ingest`."""
    mixing_time: float | None = Field(default=None, ge=0, le=2)
    """STEAM's mixing time in seconds, in place of the header's."""
    sub_echo_times: tuple[PositiveFloat, ...] | None = None
    """Seconds between successive echoes: two for PRESS, four for sLASER. Leave out the last, and
    it takes the rest of the echo time. By default PRESS has a first echo of 12 ms (at most half the
    echo time) and sLASER four equal ones."""
