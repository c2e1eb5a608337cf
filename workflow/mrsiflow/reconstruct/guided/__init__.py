"""Tissue-wise total variation: anatomy gives the fine structure, and the data every other edge."""

from mrsiflow.reconstruct.guided.tissue_variation import reconstruct

__all__ = ["reconstruct"]
