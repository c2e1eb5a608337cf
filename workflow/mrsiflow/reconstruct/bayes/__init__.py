"""Bayesian reconstruction with polynomial fitting; docs/reconstruct/bayes.md cites the paper."""

from mrsiflow.reconstruct.bayes.polynomial_bayes import reconstruct

__all__ = ["reconstruct"]
