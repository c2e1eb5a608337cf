"""Sparse spectral deconvolution (Bhave, Eslami and Jacob)."""

from mrsiflow.reconstruct.sparse.method import reconstruct

__all__ = ["reconstruct"]
