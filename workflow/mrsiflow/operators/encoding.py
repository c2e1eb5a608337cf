"""The signal model that every reconstruction shares."""

import numpy as np

from mrsiflow.data import Array, Sampling, Shape
from mrsiflow.operators.fourier import fourier_sampling
from mrsiflow.parallel import map_chunks

# Frames are taken in chunks of about this many values, which stay in the processor's cache.
_CHUNK_VALUES = 2**18


def line_shape(field_hz: Array, times: Array, decay_rate: Array | float = 0.0) -> Array:
    """Return `exp(-(decay_rate + 2j pi field_hz) t)`, shaped (*field_hz.shape, time)."""
    seconds = times.astype(np.float32)
    angle = np.multiply.outer((-2 * np.pi * field_hz).astype(np.float32), seconds)
    # Real single-precision sines are vectorised; the complex exponential is not.
    shape = np.empty(angle.shape, np.complex64)
    shape.real, shape.imag = np.cos(angle), np.sin(angle)
    if np.any(decay_rate):
        shape *= np.exp(np.multiply.outer(-np.asarray(decay_rate, np.float32), seconds))
    return shape


class Encoding:
    """Images (x, y, z, frame) to samples (coil, sample, frame).

        y[c, k, t] = mean over x of  S[x, c] L[x, t] image[x, t] exp(-2j pi k x)

    with sensitivities S and line shape L. Without L, frames need not be time points. `weights`
    (sample,) act in `normal`, for the data term `sum of weights |y - E x|^2`. The inner product
    of images is a mean over voxels (see `mrsiflow.operators.fourier`).
    """

    def __init__(
        self,
        sampling: Sampling,
        shape: Shape,
        sensitivities: Array | None = None,
        line_shape: Array | None = None,
        weights: Array | None = None,
    ) -> None:
        self.sampling, self.shape, self.line_shape = sampling, tuple(shape), line_shape
        self.fourier = fourier_sampling(sampling, self.shape, weights)
        if sensitivities is None:
            sensitivities = np.ones((1, 1, 1, 1))
        self._coils = np.moveaxis(sensitivities, -1, 0)[..., None].astype(np.complex64, order="C")

    def forward(self, images: Array) -> Array:
        """Return the samples that `images` would give."""
        self._check(images.shape[:-1], self.shape)
        shape = (len(self._coils), len(self.sampling), images.shape[-1])
        samples = np.empty(shape, np.result_type(images, np.complex64))

        def encode(frames: slice) -> None:
            shaped = images[..., frames] * self._lines(frames)
            for channel, coil in zip(samples, self._coils, strict=True):
                channel[:, frames] = self.fourier.forward(coil * shaped)

        map_chunks(encode, images.shape[-1], self._chunk)
        return samples

    def adjoint(self, samples: Array) -> Array:
        """Return the coil-combined, zero-filled images of `samples`."""
        self._check(samples.shape[:-1], (len(self._coils), len(self.sampling)))
        images = np.zeros((*self.shape, samples.shape[-1]), np.result_type(samples, np.complex64))

        def decode(frames: slice) -> None:
            channels = zip(samples[..., frames], self._coils, strict=True)
            total = sum(coil.conj() * self.fourier.adjoint(channel) for channel, coil in channels)
            images[..., frames] = total * np.conj(self._lines(frames))

        map_chunks(decode, samples.shape[-1], self._chunk)
        return images

    def normal(self, images: Array) -> Array:
        """Return `adjoint(weights * forward(images))` without holding all coils' samples."""
        self._check(images.shape[:-1], self.shape)
        result = np.empty(images.shape, np.result_type(images, np.complex64))

        def apply(frames: slice) -> None:
            lines = self._lines(frames)
            shaped = images[..., frames] * lines
            total = sum(coil.conj() * self.fourier.normal(coil * shaped) for coil in self._coils)
            result[..., frames] = total * np.conj(lines)

        map_chunks(apply, images.shape[-1], self._chunk)
        return result

    @property
    def _chunk(self) -> int:
        return max(_CHUNK_VALUES // int(np.prod(self.shape)), 8)

    def _lines(self, frames: slice) -> Array | np.float32:
        return np.float32(1) if self.line_shape is None else self.line_shape[..., frames]

    @staticmethod
    def _check(found: Shape, expected: Shape) -> None:
        if found != expected:
            raise ValueError(f"expected shape (*{expected}, frame), found (*{found}, frame)")
