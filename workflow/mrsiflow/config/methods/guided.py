"""Settings of the `guided` method."""

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from mrsiflow.config.base import Settings


class GuidedSettings(Settings):
    """Tissue-wise total variation."""

    weight: PositiveFloat | None = None
    """Weight of the total variation, relative to the noise. By default the data choose it."""
    max_extra_signals: NonNegativeInt = 4
    """Most signals found in the data that are sharpened besides the main molecules. Any others
    keep the acquired resolution."""
    tolerance: PositiveFloat = 2e-3
    """Relative change of the concentrations per iteration at which the solver stops."""
    max_iterations: PositiveInt = 150
    """The solver stops here, with a warning, if it has not reached `tolerance`."""
