"""A linear model with a random intercept per subject, for sessions as repeated measures."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from mrsiflow.data import Array


@dataclass(frozen=True, eq=False)
class Estimates:
    """One entry per column of the design."""

    coefficients: Array
    errors: Array
    degrees_of_freedom: Array
    total_sd: float
    """Scatter of one scan around the fixed effects: between and within subjects together."""


def fit_mixed_model(design: Array, values: Array, subjects: Array) -> Estimates:
    """Fit `values = design @ b + u[subject] + e` by restricted maximum likelihood.

    `design` is (scan, column), of full rank and with fewer columns than scans. Degrees of freedom
    are Satterthwaite's. With one scan per subject this is ordinary least squares.
    """
    rotated, sessions = _decorrelate(np.column_stack([design, values]), subjects)
    x, y = rotated[:, :-1], rotated[:, -1]
    ratio = 0.0
    if sessions.max() > 1:
        search = minimize_scalar(
            lambda log_ratio: _solve(x, y, 1 + np.exp(log_ratio) * sessions)[2],
            bounds=(-14, 14),
            method="bounded",
        )
        ratio = np.exp(search.x)
    variances = 1 + ratio * sessions
    coefficients, within, _ = _solve(x, y, variances)
    covariance = np.linalg.inv(x.T @ (x / variances[:, None]))
    return Estimates(
        coefficients,
        np.sqrt(within * np.diag(covariance)),
        _satterthwaite(x, variances, sessions, covariance),
        float(np.sqrt(within * (1 + ratio))),
    )


def _decorrelate(rows: Array, subjects: Array) -> tuple[Array, Array]:
    """Rotate each subject's rows into their sum and Helmert contrasts, which are independent.

    A rotated row has variance `var(e) + sessions * var(u)`; `sessions` is 0 for a contrast.
    """
    order = np.argsort(subjects, kind="stable")
    rows = rows[order]
    _, starts, counts = np.unique(subjects[order], return_index=True, return_counts=True)
    sums = np.add.reduceat(rows, starts) / np.sqrt(counts)[:, None]
    first = np.repeat(starts, counts)
    later = np.flatnonzero(np.arange(len(rows)) > first)
    position = (later - first[later])[:, None]
    preceding = np.cumsum(rows, axis=0) - rows
    earlier = preceding[later] - preceding[first[later]]
    contrasts = (earlier - position * rows[later]) / np.sqrt(position * (position + 1))
    return np.vstack([sums, contrasts]), np.concatenate([counts, np.zeros(len(later))])


def _solve(x: Array, y: Array, variances: Array) -> tuple[Array, float, float]:
    """Return the weighted solution, the residual variance and the restricted deviance."""
    weighted = x / variances[:, None]
    normal = x.T @ weighted
    coefficients = np.linalg.solve(normal, weighted.T @ y)
    free = len(y) - x.shape[1]
    within = max(np.sum((y - x @ coefficients) ** 2 / variances) / free, np.finfo(float).tiny)
    deviance = free * np.log(within) + np.log(variances).sum() + np.linalg.slogdet(normal)[1]
    return coefficients, within, deviance


def _satterthwaite(x: Array, variances: Array, sessions: Array, covariance: Array) -> Array:
    """Return `2 C_jj^2 / var(C_jj)`, from the expected information of the two variances."""
    slopes = np.stack([np.ones_like(variances), sessions]) / variances
    slopes /= slopes.max(axis=1, keepdims=True)
    whitened = x / np.sqrt(variances)[:, None]
    leverage = np.sum(whitened @ covariance * whitened, axis=1)
    changes = np.stack([covariance @ (whitened.T * slope) @ whitened for slope in slopes])
    information = (slopes * (1 - 2 * leverage)) @ slopes.T
    information += np.einsum("aij,bji->ab", changes, changes)
    gradients = np.einsum("aij,ji->ia", changes, covariance)
    spread = np.sum(gradients @ np.linalg.pinv(information, rcond=1e-10) * gradients, axis=1)
    return np.diag(covariance) ** 2 / spread
