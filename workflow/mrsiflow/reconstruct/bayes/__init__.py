"""Bayesian reconstruction with polynomial fitting (Bao and Maudsley)."""

from mrsiflow.reconstruct.bayes.polynomial_bayes import reconstruct

__all__ = ["reconstruct"]
