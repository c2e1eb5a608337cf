"""Fat and water: the part of the support that neither penalty acts in."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.linalg

from mrsiflow.data import Array
from mrsiflow.operators.normal_equations import NormalEquations
from mrsiflow.reconstruct.regularisation import sketch


def wiener_ridge(equations: NormalEquations, where: Array) -> float:
    """Return the noise variance over that of the strongest frequency in `where`.

    The data alone do not fix every voxel: a spiral misses the corners of k-space. This ridge
    settles what is left open, and the stronger the nuisance, the less it touches it. `where`
    broadcasts to (voxel, frequency).
    """
    spectra = np.fft.fft(equations.target, norm="ortho")
    strongest = np.square(np.abs(spectra * where), dtype=float).sum(axis=0).argmax()
    voxels = np.broadcast_to(where, spectra.shape)[:, strongest]
    image = sketch(equations, spectra[:, [strongest]])
    level = np.sqrt(np.square(np.abs(image[voxels]), dtype=float).sum() / max(voxels.sum(), 1))
    ridge = (equations.noise_sd / level) ** 2 if level > equations.noise_sd else 1.0
    return max(float(ridge), equations.least_ridge)


def eliminate(
    equations: NormalEquations, brain: Array, ridge: float
) -> tuple[NormalEquations, Callable[[Array], Array]]:
    """Return the equations of the `brain` (x, y, z) alone, and the way back to all voxels.

    Outside the brain the problem is quadratic and alike in every frame, so its minimum is known
    for any brain signal. The Schur complement puts that minimum into the brain's equations, and
    the solver never sees fat, which is a hundred times stronger and slow to converge.
    """
    gram, kept = equations.gram, brain[equations.voxels]
    if kept.all() or not isinstance(gram, np.ndarray):
        return equations, lambda signal: signal
    block = gram[np.ix_(~kept, ~kept)]
    block[np.diag_indices_from(block)] += ridge
    factor = scipy.linalg.cholesky(block, lower=True, overwrite_a=True)
    coupling, outside = (
        scipy.linalg.solve_triangular(factor, part, lower=True)
        for part in (gram[np.ix_(~kept, kept)], equations.target[~kept])
    )

    def restore(signal: Array) -> Array:
        whole = np.empty((len(kept), signal.shape[1]), signal.dtype)
        whole[kept] = signal
        whole[~kept] = scipy.linalg.solve_triangular(
            factor, outside - coupling @ signal, lower=True, trans="C"
        )
        return whole

    reduced = replace(
        equations,
        voxels=equations.voxels & brain,
        gram=gram[np.ix_(kept, kept)] - coupling.conj().T @ coupling,
        target=equations.target[kept] - coupling.conj().T @ outside,
    )
    return reduced, restore
