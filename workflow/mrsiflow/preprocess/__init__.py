"""From measured k-space to k-space that is ready to reconstruct."""
