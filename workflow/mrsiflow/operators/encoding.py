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

        y[c, k, t] = mean over x of  S[x, c] image[x, t] exp(-2j pi k x)

    with sensitivities S. Frames need not be time points; where they are, `line_shape` gives the
    field's effect on the images. `weights` (sample,) act in `normal`, for the data term
    `sum of weights |y - E x|^2`. Images' inner product is a mean (see `operators.fourier`).
    """

    def __init__(
        self,
        sampling: Sampling,
        shape: Shape,
        sensitivities: Array | None = None,
        weights: Array | None = None,
    ) -> None:
        self.sampling, self.shape = sampling, tuple(shape)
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
            for channel, coil in zip(samples, self._coils, strict=True):
                channel[:, frames] = self.fourier.forward(coil * images[..., frames])

        map_chunks(encode, images.shape[-1], self._chunk)
        return samples

    def adjoint(self, samples: Array) -> Array:
        """Return the coil-combined, zero-filled images of `samples`."""
        self._check(samples.shape[:-1], (len(self._coils), len(self.sampling)))
        images = np.zeros((*self.shape, samples.shape[-1]), np.result_type(samples, np.complex64))

        def decode(frames: slice) -> None:
            channels = zip(samples[..., frames], self._coils, strict=True)
            images[..., frames] = sum(s.conj() * self.fourier.adjoint(y) for y, s in channels)

        map_chunks(decode, samples.shape[-1], self._chunk)
        return images

    def normal(self, images: Array) -> Array:
        """Return `adjoint(weights * forward(images))` without holding all coils' samples."""
        self._check(images.shape[:-1], self.shape)
        result = np.empty(images.shape, np.result_type(images, np.complex64))

        def apply(frames: slice) -> None:
            x = images[..., frames]
            result[..., frames] = sum(s.conj() * self.fourier.normal(s * x) for s in self._coils)

        map_chunks(apply, images.shape[-1], self._chunk)
        return result

    @property
    def _chunk(self) -> int:
        return max(_CHUNK_VALUES // int(np.prod(self.shape)), 8)

    @staticmethod
    def _check(found: Shape, expected: Shape) -> None:
        if found != expected:
            raise ValueError(f"expected shape (*{expected}, frame), found (*{found}, frame)")
