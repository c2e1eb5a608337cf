"""Union-of-subspaces reconstruction of hybrid FID/spin-echo scans, after Zhao et al."""

from mrsiflow.reconstruct.subspace.method import reconstruct

__all__ = ["reconstruct"]
