"""Smooth fields, such as a coil's shading."""

import itertools

import numpy as np

from mrsiflow.data import Array


def monomials(points: Array, degree: int) -> Array:
    """Return (point, term): all products of up to `degree` coordinates, with the constant first."""
    terms: dict[tuple[int, ...], Array] = {(): np.ones(len(points), points.dtype)}
    for order in range(1, degree + 1):
        for axes in itertools.combinations_with_replacement(range(points.shape[1]), order):
            terms[axes] = terms[axes[:-1]] * points[:, axes[-1]]
    return np.stack(list(terms.values()), axis=1)
