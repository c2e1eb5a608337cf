"""Spectral signals that each have an excited box of their own."""

import numpy as np

from mrsiflow.data import Array, Box, Grid, Timing
from mrsiflow.reconstruct.anatomical.signal_model import Model

# Beyond these shifts there are only the lines' tails, which belong to the lines' own boxes.
_LINES_PPM = (0.8, 4.2)
# The singlets, lipid and the far multiplets: between them a box moves by less than its edge.
_BANDS_PPM = (2.01, 3.1, 1.1, 3.9)


def displaced_signals(signals: Array, model: Model, box: Box | None) -> tuple[Array, Array]:
    """Return orthonormal FIDs of the same span, and their excitation (voxel, signal or 1).

    They are the eigenvectors of the chemical shift within that span. A profile that is linear in
    the shift then acts on each of them as one factor: its value at the eigenvalue.
    """
    if box is None:
        return signals, np.ones((model.support.sum(), 1), np.float32)
    shifts, rotation = _shifts(signals, model.scan.timing)
    shares = np.stack([box.profile(model.grid, ppm)[model.support] for ppm in shifts], axis=1)
    return (rotation.conj().T @ signals).astype(np.complex64), shares


def displaced_bands(box: Box | None, grid: Grid, timing: Timing) -> list[tuple[Array, Array]]:
    """Return boxes (x, y, z), each with its share (frequency,) of a spectrum; NAA's is first."""
    if box is None:
        return [(np.ones(grid.shape, np.float32), np.ones(timing.points))]
    order = np.sort(_BANDS_PPM)
    return [
        (box.profile(grid, ppm), np.interp(timing.ppm, order, order == ppm)) for ppm in _BANDS_PPM
    ]


def _shifts(signals: Array, timing: Timing) -> tuple[Array, Array]:
    spectra = np.fft.fft(signals, norm="ortho")
    return np.linalg.eigh(spectra * timing.ppm.clip(*_LINES_PPM) @ spectra.conj().T)
