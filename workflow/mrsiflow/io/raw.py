"""A scan as its file holds it, whatever the format."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mrsiflow.data import Array, Grid, Provenance, Timing
from mrsiflow.errors import InputError, blaming

LIMITS = {
    "voxels": 2**24,
    "time points": 2**17,
    "coils": 256,
    "repeats": 2**14,
    "echo times": 512,
    "readouts": 2**24,
    "gigabytes": 1024,
}
"""Far above any real scan: a header that claims more is damaged."""


@dataclass(frozen=True, eq=False)
class EchoTrain:
    """Where and when a spiral or EPSI scan was sampled.

    Its positions are ordered (slice, shot, sample of the readout).
    """

    points: Array
    """(parity, shot, sample, 3) in cycles per field of view; two parities if echoes alternate."""
    sample_time: float
    """Seconds between the samples of a readout."""
    slices: int = 1


@dataclass(frozen=True, eq=False)
class RawScan:
    """A checked header, and a way to read the samples."""

    path: Path
    grid: Grid
    timings: tuple[Timing, ...]
    """One per echo time."""
    provenance: Provenance
    repeats: int
    coils: int
    read: Callable[[slice], Array]
    """Return some time points as (echo time, repeat, coil, position, time); 0 if not acquired.

    Without an echo train, the positions are those of `grid` in C order.
    """
    kspace: tuple[bool, ...] = (False, False, False)
    """Which spatial axes are stored in k-space."""
    train: EchoTrain | None = None
    noise: Array | None = None
    """A noise scan (coil, sample), scaled to the bandwidth of the readouts."""
    has_water: bool = False
    """Whether the file also holds a water scan."""
    may_be_chopped: bool = False
    """Whether the format leaves open if the sign of k-space alternates from step to step."""

    @property
    def positions(self) -> int:
        """Number of voxels or k-space positions."""
        if self.train is None:
            return self.grid.size
        return self.train.slices * math.prod(self.train.points.shape[1:3])

    @property
    def shape(self) -> tuple[int, ...]:
        """Shape of `read(slice(None))`."""
        return len(self.timings), self.repeats, self.coils, self.positions, self.timings[0].points

    @property
    def nbytes(self) -> int:
        """Size of all samples in memory."""
        return math.prod(self.shape) * np.dtype(np.complex64).itemsize


def check_sizes(sizes: dict[str, float]) -> None:
    """Refuse counts that are not positive, or exceed `LIMITS`."""
    for name, size in sizes.items():
        if not 0 < size <= LIMITS[name]:
            raise InputError(
                f"the header claims {size:,.0f} {name}; the limit is {LIMITS[name]:,}"
                if size > 0
                else f"the header claims no {name}",
                "It is probably damaged: export the scan again.",
            )


def cut_short(expected: int, file: Path | None = None) -> InputError:
    """Return the error for a file with fewer bytes than its header describes."""
    cause = f"the file is truncated or only a header: it lacks some of its {expected:,} bytes"
    return InputError(cause, "Copy or export it again.", file)


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever another library's parser raises on a bad file into one `InputError`."""
    with blaming(path):
        try:
            yield
        except (InputError, MemoryError):
            raise
        except PermissionError as error:
            raise InputError("this file may not be read", "Check its permissions.") from error
        except Exception as error:
            detail = " ".join(str(error).split())[:160] or type(error).__name__
            raise InputError(
                f"this is not a readable {kind} file ({detail})",
                "It may be truncated, damaged or of another kind: copy or export it again.",
            ) from error
