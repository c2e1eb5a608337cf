"""Bayesian reconstruction with polynomial fitting (Bao and Maudsley)."""

from mrsiflow.reconstruct.bayes.method import reconstruct

__all__ = ["reconstruct"]
