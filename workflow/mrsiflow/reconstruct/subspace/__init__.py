"""Union-of-subspaces reconstruction of hybrid FID/spin-echo scans, after Zhao et al."""

from mrsiflow.reconstruct.subspace.union_of_subspaces import reconstruct

__all__ = ["reconstruct"]
