"""Sparse spectral deconvolution (Bhave, Eslami and Jacob)."""

from mrsiflow.recon.sparse.method import reconstruct

__all__ = ["reconstruct"]
