"""A first pass over raw data, which keeps the few FIDs that all later decisions need."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrsiflow.data import Array, Timing
from mrsiflow.errors import InputError
from mrsiflow.io.raw import RawScan

log = logging.getLogger(__name__)

_PROBE_POSITIONS = 256
_PROBE_VALUES = 2**23
_ONSET_POINTS = 8


@dataclass(frozen=True, eq=False)
class Survey:
    """A raw scan and what one pass over it has shown."""

    raw: RawScan
    memory: float
    """Bytes that may be read at once."""
    acquired: Array
    """Whether a FID is there and finite, (echo time, repeat, position)."""
    damaged: Array
    """Whether a position has NaN or infinity in any FID, (position,)."""
    onset: Array
    """The first points of the first repeat that has any, (coil, position, time)."""
    probed: Array
    """Positions in `probe`: the strongest, and an even spread of the others."""
    probe: Array
    """Their samples (echo time, repeat, coil, probed, time), with a peak of 1."""
    unit: float
    """The sample value that 1 stands for in `probe`."""
    kept: slice
    """The time points that hold the FID; `probe` has only these."""
    mirrored: bool = False
    """Whether the file's samples must be conjugated; those in `probe` already are."""
    turned: bool = False
    """Whether that leaves the image turned about its origin along the axes in k-space."""

    @property
    def timings(self) -> tuple[Timing, ...]:
        """The time axis of `probe`, for each echo time."""
        points = self.kept.stop - self.kept.start
        return tuple(replace(timing, points=points) for timing in self.raw.timings)

    def after(self, step: str, **details: Any) -> "Survey":
        """Return this survey with one more step on the scan's record."""
        record = self.raw.provenance.after(step, **details)
        return replace(self, raw=replace(self.raw, provenance=record))

    def trimmed(self, first: int, stop: int) -> "Survey":
        """Return the survey of points `first` to `stop` of each FID."""
        kept = slice(self.kept.start + first, self.kept.start + stop)
        return replace(self, probe=self.probe[..., first:stop], kept=kept)

    def conjugated(self) -> "Survey":
        """Return the survey of the conjugate samples."""
        return replace(self, probe=self.probe.conj(), mirrored=not self.mirrored)

    def with_signs(self, signs: Array) -> "Survey":
        """Return the survey of the samples times `signs` (echo time, repeat, position)."""
        read = self.raw.read
        signs = np.broadcast_to(signs, self.acquired.shape).astype(np.float32)[:, :, None, :, None]
        raw = replace(self.raw, read=lambda times: read(times) * signs)
        probe = self.probe * signs[:, :, :, self.probed]
        return replace(self, raw=raw, probe=probe, onset=self.onset * signs[0, 0])

    def chunks(self) -> Iterator[tuple[slice, Array]]:
        """Yield times within `kept` and their samples, like `raw.read`; damaged FIDs are zero."""
        for times in _time_chunks(self.raw, self.kept, self.memory):
            samples = self.raw.read(times)
            if self.damaged.any():
                samples = np.where(self.acquired[:, :, None, :, None], samples, 0)
            within = slice(times.start - self.kept.start, times.stop - self.kept.start)
            yield within, samples.conj() if self.mirrored else samples


def survey(raw: RawScan, memory: float) -> Survey:
    """Read a scan once: whole if it fits in `memory` bytes, else a few time points at a time."""
    points = raw.timings[0].points
    if raw.nbytes <= memory:
        whole = raw.read(slice(None))
        raw = replace(raw, read=lambda times: whole[..., times])
    else:
        log.info(f"The scan's {raw.nbytes / 2**30:.2f} GB are read in chunks.")
    starts = np.nan_to_num(raw.read(slice(_ONSET_POINTS))[0], posinf=0, neginf=0)
    onset = starts[np.argmax(starts.any(axis=(1, 2, 3)))].copy()
    probed = _probe_positions(onset, int(_PROBE_VALUES * 8 * raw.positions / raw.nbytes))
    parts, filled = [], np.zeros((*raw.shape[:2], raw.positions), bool)
    finite: Array = ~filled
    for times in _time_chunks(raw, slice(0, points), memory):
        samples = raw.read(times)
        parts.append(samples[:, :, :, probed])
        filled |= (samples != 0).any(axis=(2, 4))
        finite &= np.isfinite(samples).all(axis=(2, 4))
    acquired = filled & finite
    probe = np.where(acquired[:, :, None, probed, None], np.concatenate(parts, axis=-1), 0)
    unit = float(np.abs(probe).max())
    if unit == 0 or not acquired.any(axis=(1, 2)).all():
        raise InputError("the scan holds only zeros or NaN", "Export it again.", raw.path)
    damaged = np.asarray(~finite.all(axis=(0, 1)))
    return Survey(
        raw, memory, acquired, damaged, onset, probed, probe / unit, unit, slice(0, points)
    )


def _time_chunks(raw: RawScan, times: slice, memory: float) -> Iterator[slice]:
    points = raw.timings[0].points
    # Reading and mixing a chunk makes a few copies of it.
    step = points if raw.nbytes <= memory else max(int(points * memory / raw.nbytes / 4), 1)
    for start in range(times.start, times.stop, step):
        yield slice(start, min(start + step, times.stop))


def _probe_positions(onset: Array, affordable: int) -> Array:
    strength = np.abs(onset).max(axis=(0, 2))
    ranked = np.argsort(-strength, kind="stable")[: np.count_nonzero(strength) or None]
    count = min(max(affordable, 2), _PROBE_POSITIONS)
    if len(ranked) <= count:
        return ranked
    strongest = max(count // 4, 1)
    others = np.sort(ranked[strongest:])
    spread = np.linspace(0, len(others) - 1, count - strongest).astype(int)
    return np.concatenate([ranked[:strongest], others[spread]])
