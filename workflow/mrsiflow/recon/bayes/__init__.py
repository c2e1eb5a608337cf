"""Bayesian reconstruction with polynomial fitting (Bao and Maudsley)."""

from mrsiflow.recon.bayes.method import reconstruct

__all__ = ["reconstruct"]
