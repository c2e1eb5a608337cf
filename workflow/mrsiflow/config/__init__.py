"""Every setting, defined once. Nothing here imports NumPy, so the Snakefile starts fast."""
