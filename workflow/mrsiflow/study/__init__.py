"""A study on disk: its scans, the names of its outputs, and running it."""
