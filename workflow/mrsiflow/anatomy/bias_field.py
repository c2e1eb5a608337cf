"""The coil's shading, by N4 (Tustison et al. 2010, N4ITK: improved N3 bias correction)."""

import numpy as np
import SimpleITK

from mrsiflow.data import Array, Volume

# Each level halves the spline's knot spacing. The fourth is needed for a head array's steep rim.
_ITERATIONS = (50, 50, 50, 30)


def without_bias(brain: Volume, sample_mm: float) -> Array:
    """Return a stripped image divided by its shading, as found from voxels `sample_mm` apart."""
    image = SimpleITK.GetImageFromArray(brain.values)
    # SimpleITK reverses the axes.
    steps = np.maximum(np.round(sample_mm / brain.grid.voxel_size[::-1]), 1).astype(int).tolist()
    # The order of a sum would otherwise depend on the number of cores.
    SimpleITK.ProcessObject.SetGlobalDefaultNumberOfThreads(1)
    sample = SimpleITK.Shrink(image, steps)
    n4 = SimpleITK.N4BiasFieldCorrectionImageFilter()
    n4.SetMaximumNumberOfIterations(_ITERATIONS)
    n4.Execute(sample, sample > 0)
    return brain.values / np.exp(SimpleITK.GetArrayFromImage(n4.GetLogBiasFieldAsImage(image)))
