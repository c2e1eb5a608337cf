"""The encoding of images that are zero outside a known region."""

from functools import cached_property

import numpy as np

from mrsiflow.data import Array, Sampling
from mrsiflow.operators.encoding import Encoding
from mrsiflow.operators.fourier import CartesianFourier, point_spread
from mrsiflow.operators.normal_equations import MOST_DENSE_VOXELS, gram_matrix


class MaskedEncoding:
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
        self._encoding: Encoding | CartesianFourier
        if sampling.is_cartesian and sensitivities is None:
            positions = np.argwhere(support)
            box = tuple(map(slice, positions.min(axis=0), positions.max(axis=0) + 1))
            self._encoding = CartesianFourier(sampling, support.shape, weights, box)
            support = support[box]
        else:
            self._encoding = Encoding(sampling, support.shape, sensitivities, weights)
        self._shape, self._voxels = support.shape, np.flatnonzero(support)

    def forward(self, values: Array) -> Array:
        """Return the samples that `values` would give."""
        samples = self._encoding.forward(self._scatter(values))
        return samples.reshape(-1, *samples.shape[-2:])

    def adjoint(self, samples: Array) -> Array:
        """Return the support's part of the coil-combined, zero-filled images."""
        if isinstance(self._encoding, CartesianFourier):
            samples = samples[0].astype(np.complex64, copy=False)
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
