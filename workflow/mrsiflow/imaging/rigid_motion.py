"""Moving complex images by shears, which keeps their noise white and their lines as they are."""

import numpy as np
import scipy.fft

from mrsiflow.data import Array, Grid

_NEGLIGIBLE_MM = 0.005  # A shear that moves no voxel further is left out.


def rotation(degrees: Array) -> Array:
    """Return the product (3, 3) of the turns about the first, second and third axis."""
    matrix = np.eye(3)
    for axis, along, factor in _shears(degrees):
        matrix[:, along] += factor * matrix[:, axis]
    return matrix


def moved(images: Array, grid: Grid, motion: Array) -> Array:
    """Return `images(rotation @ p + shift)`, for images (x, y, z, frame) that wrap around.

    `motion` is the shift in mm along the grid's axes, then the turns about them in degrees. Places
    p are in mm from the Fourier origin. Each turn is three shears, and a shear is a phase ramp.
    """
    offsets = grid.offsets()
    steps = [(axis, np.array(mm)) for axis, mm in enumerate(motion[:3])]
    steps += [(axis, factor * offsets[along]) for axis, along, factor in _shears(motion[3:])]
    for axis, shifts in steps:
        if np.abs(shifts).max() > _NEGLIGIBLE_MM:
            cycles = np.fft.fftfreq(grid.shape[axis], grid.voxel_size[axis])
            ramp = np.exp(2j * np.pi * shifts * cycles.reshape(offsets[axis].shape))
            spectra = scipy.fft.fft(images, axis=axis)
            spectra *= ramp[..., None].astype(np.complex64)
            images = scipy.fft.ifft(spectra, axis=axis, overwrite_x=True)
    return images


def _shears(degrees: Array) -> list[tuple[int, int, float]]:
    """Return (axis, along, factor) for each of the steps  p[axis] += factor p[along]."""
    shears = []
    for about, angle in enumerate(np.radians(degrees)):
        first, second = (about + 1) % 3, (about + 2) % 3
        outer = (first, second, -np.tan(angle / 2))
        shears += [outer, (second, first, np.sin(angle)), outer]
    return shears
