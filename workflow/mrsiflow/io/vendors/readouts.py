"""Raw files in which each FID lies somewhere, with counters that say what it is."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mrsiflow.data import Array, Shape
from mrsiflow.io.raw import check_sizes, cut_short
from mrsiflow.io.stored_scan import check_shape


@dataclass(frozen=True, eq=False)
class Readouts:
    """Reads as k-space (x, y, z, time, coil, repeat), with zeros where nothing was acquired."""

    path: Path
    shape: Shape
    offsets: Array
    """Where each FID of single-precision complex numbers starts, in bytes."""
    places: Array
    """Each FID's x, y, z, coil and repeat, (FID, 5)."""
    gain: int

    @classmethod
    def arrange(
        cls, path: Path, offsets: Array, points: int, places: Array, matrix: Shape, encoded: Array
    ) -> "Readouts":
        """Place FIDs by their x, y, z and coil, (FID, 4). One that comes again is a repeat."""
        coils = int(places[:, 3].max()) + 1
        check_sizes({"coils": coils, "readouts": len(offsets) // coils})
        check_shape((*matrix, points, coils))
        repeats = occurrences(np.ravel_multi_index(tuple(places.T), (*matrix, coils)))
        if path.stat().st_size < (end := int(offsets.max()) + 8 * points):
            raise cut_short(end, path)
        shape = (*matrix, points, coils, int(repeats.max()) + 1)
        # A receiver sums over the object, and an inverse FFT would divide that by the matrix.
        gain = int(np.prod(np.array(matrix)[encoded]))
        return cls(path, shape, offsets, np.column_stack([places, repeats]), gain)

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        start, stop, _ = key[3].indices(self.shape[3])
        result = np.zeros((*self.shape[:3], *self.shape[4:], stop - start), np.complex64)
        with self.path.open("rb") as file:
            for offset, place in zip(self.offsets.tolist(), self.places.tolist(), strict=True):
                file.seek(offset + 8 * start)
                result[*place] = np.frombuffer(file.read(8 * (stop - start)), "<c8")
        # Siemens and Philips both turn the other way than NIfTI-MRS.
        np.conjugate(result, out=result)
        with np.errstate(all="ignore"):  # Samples that are not finite are reported later.
            result *= self.gain
        return np.moveaxis(result, -1, 3)


def occurrences(keys: Array) -> Array:
    """Return how often each key has come before."""
    order = np.argsort(keys, kind="stable")
    counts = np.empty(len(keys), int)
    counts[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return counts


def holding(steps: Array, planned: int) -> int:
    """Return the matrix for phase-encoding steps around 0: the planned one, if they fit it."""
    return max(planned, -2 * int(steps.min()), 2 * int(steps.max()) + 1)
