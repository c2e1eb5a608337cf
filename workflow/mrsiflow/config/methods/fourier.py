"""Settings of the `fourier` method."""

from mrsiflow.config.base import Settings


class FourierSettings(Settings):
    """Zero-filling or gridding. Its filter is `preprocess.filter`."""
