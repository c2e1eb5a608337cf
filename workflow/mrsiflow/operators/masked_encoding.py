"""The encoding of images that are zero outside a known region."""

from functools import cached_property

import numpy as np

from mrsiflow.data import Array, Sampling
from mrsiflow.data.volume import apply_along
from mrsiflow.operators.encoding import Encoding
from mrsiflow.operators.fourier import point_spread
from mrsiflow.operators.normal_equations import MOST_DENSE_VOXELS, gram_matrix


class SupportEncoding:
    """Values (voxel, frame) of the voxels in `support` to samples (coil, sample, frame).

    It is `Encoding`, with its conventions, of the images that hold those values. A head fills
    a fraction of a 3D field of view, so Cartesian scans transform only the box around it.
    """

    def __init__(
        self,
        sampling: Sampling,
        support: Array,
        sensitivities: Array | None = None,
        weights: Array | None = None,
    ) -> None:
        self._sampling, self._support = sampling, support
        self._sensitivities, self._weights = sensitivities, weights
        self._encoding: Encoding | _BoxEncoding
        if sampling.is_cartesian and sensitivities is None:
            positions = np.argwhere(support)
            box = tuple(map(slice, positions.min(axis=0), positions.max(axis=0) + 1))
            self._encoding = _BoxEncoding(sampling, support.shape, box, weights)
            support = support[box]
        else:
            self._encoding = Encoding(sampling, support.shape, sensitivities, weights=weights)
        self._shape, self._voxels = support.shape, np.flatnonzero(support)

    def forward(self, values: Array) -> Array:
        """Return the samples that `values` would give."""
        return self._encoding.forward(self._scatter(values))

    def adjoint(self, samples: Array) -> Array:
        """Return the support's part of the coil-combined, zero-filled images."""
        return self._gather(self._encoding.adjoint(samples))

    def normal(self, values: Array) -> Array:
        """Return `adjoint(weights * forward(values))`."""
        if self._is_unitary:
            return values
        if not self._sampling.is_cartesian and len(values) <= MOST_DENSE_VOXELS:
            return self._gram @ values
        return self._gather(self._encoding.normal(self._scatter(values)))

    @cached_property
    def _is_unitary(self) -> bool:
        """Whether one channel samples the whole of the matrix's k-space, with equal weights."""
        uniform = self._sensitivities is None and (self._weights is None or all(self._weights == 1))
        return uniform and np.array_equal(
            self._sampling.points, Sampling.full(self._support.shape).points
        )

    @cached_property
    def _gram(self) -> Array:
        spread = point_spread(self._sampling, self._shape, self._weights).astype(np.complex64)
        return gram_matrix(spread, self._sensitivities, self._support)

    def _scatter(self, values: Array) -> Array:
        images = np.zeros((*self._shape, values.shape[1]), np.complex64)
        images.reshape(-1, values.shape[1])[self._voxels] = values
        return images

    def _gather(self, images: Array) -> Array:
        return images.reshape(-1, images.shape[-1]).take(self._voxels, axis=0)


class _BoxEncoding:
    """One Cartesian channel of a part of the matrix: a rectangular DFT matrix for each axis."""

    def __init__(
        self,
        sampling: Sampling,
        shape: tuple[int, ...],
        box: tuple[slice, ...],
        weights: Array | None,
    ) -> None:
        lines = [np.unique(axis, return_inverse=True) for axis in sampling.points.T]
        self._lines = tuple(len(k) for k, _ in lines)
        self._indices = tuple(index for _, index in lines)
        self._weights = np.float32(1) if weights is None else weights[:, None]
        self._waves = [
            (
                axis,
                n,
                np.exp(2j * np.pi / n * np.outer(np.arange(n)[part] - n // 2, k)).astype("c8"),
            )
            for axis, (n, part, (k, _)) in enumerate(zip(shape, box, lines, strict=True))
            if n > 1
        ]

    def forward(self, images: Array) -> Array:
        for axis, count, waves in self._waves:
            images = apply_along(waves.conj().T / count, images, axis)
        return images[self._indices][None]

    def adjoint(self, samples: Array) -> Array:
        images = np.zeros((*self._lines, samples.shape[-1]), np.complex64)
        images[self._indices] = samples[0]
        for axis, _, waves in reversed(self._waves):
            images = apply_along(waves, images, axis)
        return images

    def normal(self, images: Array) -> Array:
        return self.adjoint(self._weights * self.forward(images))
