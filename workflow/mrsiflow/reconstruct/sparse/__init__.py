"""Sparse spectral deconvolution (Bhave, Eslami and Jacob)."""

from mrsiflow.reconstruct.sparse.spectral_deconvolution import reconstruct

__all__ = ["reconstruct"]
