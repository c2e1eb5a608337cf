"""Putting every voxel's lines at their chemical shifts."""

from dataclasses import replace

import numpy as np

from mrsiflow.data import Array, Priors, Scan, Spectra
from mrsiflow.operators.encoding import line_shape
from mrsiflow.parallel import map_chunks


def align_frequency(
    spectra: Spectra, scan: Scan, priors: Priors, overwrite: bool = False
) -> Spectra:
    """Take the field offset out of each voxel. `overwrite` reuses the memory of `spectra`."""
    field_hz = priors.field_hz.on(spectra.grid)
    fids = demodulate(spectra.fids, field_hz, scan.timing.times, overwrite)
    provenance = spectra.provenance.after("align_frequency", field=priors.field_source)
    return replace(spectra, fids=fids, provenance=provenance, removed_field_hz=field_hz)


def demodulate(fids: Array, field_hz: Array, times: Array, overwrite: bool = False) -> Array:
    """Return `fids` (voxel, ..., time) times `exp(+2j pi field_hz t)`."""
    result = fids if overwrite else np.empty_like(fids)

    def shift(rows: slice) -> None:
        np.multiply(fids[rows], line_shape(-field_hz[rows], times), out=result[rows])

    map_chunks(shift, len(fids), 2**18 * len(fids) // max(fids.size, 1))
    return result
