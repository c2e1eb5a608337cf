"""From the files of a session to whitened, averaged k-space."""
