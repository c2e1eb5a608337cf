"""Settings of the `compartment` method."""

from pydantic import Field, NonNegativeFloat

from mrsiflow.config.base import Settings


class CompartmentSettings(Settings):
    """The N-compartment model."""

    order: int = Field(2, ge=0, le=4)
    """Degree of the polynomial by which a compartment's spectrum may vary."""
    weight: NonNegativeFloat = 0.1
    """Weight of the Haar wavelet penalty, relative to the noise. With order 0, 0 gives SLIM."""
    add_residual: bool = False
    """Add back what the model leaves of the measured data, as GSLIM does. Lesions need this."""
