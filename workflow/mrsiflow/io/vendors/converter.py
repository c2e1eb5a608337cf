"""Calling spec2nii, for the sequences whose layout it knows."""

import contextlib
import io
import logging
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from mrsiflow.errors import InputError
from mrsiflow.io.stored_scan import StoredScan

log = logging.getLogger(__name__)

Converted = tuple[list[Any], list[str]]
"""What spec2nii's converters return: images, and a name for each."""

NAME = "scan"
"""The name to give a converter, to which it adds a suffix for each scan in the file."""

# The water references that are best for scaling come first.
_REFERENCES = (
    *("_quant", "_ref_no_ovs", "_rf_grads_ovs_off", "_vapor_ovs_rfoff", "_ws_ovs_off"),
    *("_wref", "_ref", "_ref_ecc", "_rf_off"),
)
_ABOUT_GEOMETRY = re.compile("orientation|position|rotation|transpos", re.I)


def convert(converter: Callable[[], Converted], water: bool) -> StoredScan:
    """Return a file's metabolite scan or its water reference, and pass on doubts about geometry."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        try:
            images, names = converter()
        except (InputError, MemoryError, OSError):
            raise
        except Exception as error:
            raise beyond_us(f"spec2nii stopped with {error!r:.160}") from error
    for message in (*(str(each.message) for each in caught), *printed.getvalue().splitlines()):
        if _ABOUT_GEOMETRY.search(message):
            log.warning(f"spec2nii: {' '.join(message.split())}")
    scans = {name.removeprefix(NAME): image for image, name in zip(images, names, strict=True)}
    references = [suffix for suffix in _REFERENCES if suffix in scans]
    wanted = [suffix for suffix in (*references * water, "") if suffix in scans]
    if not wanted and len(scans) != 1:
        raise InputError(
            f"it holds {len(scans)} scans ({', '.join(names)}), and none is clearly the one",
            "Convert it with spec2nii, and name one of the results.",
        )
    chosen = scans[wanted[0]] if wanted else images[0]
    # The wrapped image has the sign on disk; indexing the wrapper would conjugate.
    return StoredScan(
        np.asarray(chosen.image.data),
        chosen.header.get_best_affine(),
        float(chosen.dwelltime),
        chosen.hdr_ext.to_dict(),
        has_water=bool(references),
    )


def beyond_us(reason: str) -> InputError:
    """Return the error for a file that may well be sound."""
    return InputError(
        f"mrsiflow cannot read this kind of scan: {reason}",
        "The file may be sound. Give another export of it, or convert it to NIfTI-MRS or MRD.",
    )
