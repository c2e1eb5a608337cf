"""Reconstruction methods, one module each."""
