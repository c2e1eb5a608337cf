"""From a session's image files to its priors."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mrsiflow.config.priors import PriorsSettings
from mrsiflow.data import Basis, Grid, Measurement, Priors, Scan, Tissue, Volume
from mrsiflow.errors import InputError, blaming
from mrsiflow.imaging.resampling import fine_grid, footprint, label_fractions, resample
from mrsiflow.io.fieldmaps import find_fieldmap, read_fieldmap
from mrsiflow.io.images import read_grid, read_volume
from mrsiflow.priors.fieldmap import field_on_slab
from mrsiflow.priors.tissue import read_probability, tissue_from_labels, tissue_from_probabilities

log = logging.getLogger(__name__)

TISSUES = ("gm", "wm", "csf")
FIELDMAP_PARTS = ("fieldmap_phase2", "fieldmap_magnitude")
IMAGES = ("t1w", *TISSUES, "lipid", "dseg", "compartments", "atlas", "fieldmap", *FIELDMAP_PARTS)
MAX_COMPARTMENTS = 128
_SAME_SPACE = "Give an image from this session in the scanner's coordinates, not a template's."


def assemble_priors(
    measurement: Measurement,
    bases: tuple[Basis, ...],
    files: Mapping[str, Path],
    settings: PriorsSettings,
) -> Priors:
    """Bring the images in `files`, keyed by their sheet columns, onto the scan's slab.

    With no anatomy the brain fills the slab, and with no field map the field is zero:
    preprocessing completes both from the data.
    """
    scan = measurement.echoes[0]
    for error in check_images(files, scan.grid, settings):
        raise error
    if "session_t1w" in files:
        log.warning("The anatomy is from another session, and is not registered to this one.")
    fine = fine_grid(scan.grid, settings.tissue_voxel_mm, scan.sampling.encoded)
    tissue, scalp = _tissue(files, fine), None
    if "lipid" in files:
        scalp = Volume(np.minimum(resample(read_probability(files["lipid"]), fine), 1), fine)
        tissue = tissue and replace(tissue, lipid=scalp.values)
    ones = np.ones(scan.grid.shape, np.float32)
    mapped = "fieldmap" in files
    return Priors(
        bases,
        brain=Volume(np.minimum(tissue.brain, 1), fine) if tissue else Volume(ones, scan.grid),
        field_hz=_field(files, scan, settings) if mapped else Volume(0 * ones, scan.grid),
        field_source="map" if mapped else "none",
        tissue=tissue,
        scalp=scalp,
        compartments=_compartments(files["compartments"], fine)
        if "compartments" in files
        else None,
    )


def check_images(
    files: Mapping[str, Path], grid: Grid | None, settings: PriorsSettings | None = None
) -> list[InputError]:
    """Return every fault that headers and sidecars show. `grid` is the scan's, if it is known."""
    checks: list[Callable[[], object]] = [partial(_check_columns, files)]
    checks += [partial(_check_overlap, files[name], grid) for name in IMAGES if name in files]
    if "fieldmap" in files:
        checks.append(partial(find_fieldmap, files, settings.fieldmap_units if settings else None))
    errors = {}
    for check in checks:
        try:
            check()
        except InputError as error:
            errors[str(error)] = error
    return list(errors.values())


def _check_columns(files: Mapping[str, Path]) -> None:
    missing = [name for name in TISSUES if name not in files]
    if 0 < len(missing) < len(TISSUES) and "dseg" not in files:
        raise InputError(
            f"there are tissue maps, but none for {' or '.join(missing)}",
            "Give all of `gm`, `wm` and `csf`, or a label image as `dseg`.",
        )
    for name in FIELDMAP_PARTS:
        if name in files and "fieldmap" not in files:
            raise InputError(f"`{name}` is given without `fieldmap`", "Add it.", files[name])


def _check_overlap(path: Path, grid: Grid | None) -> None:
    image = read_grid(path)
    if grid is None:
        return
    if any(part.start == part.stop for part in (*footprint(image, grid), *footprint(grid, image))):
        distance = np.linalg.norm(image.origin - grid.origin)
        raise InputError(
            f"the image does not overlap the spectroscopic slab, {distance:.0f} mm from its centre",
            _SAME_SPACE,
            path,
        )


def _tissue(files: Mapping[str, Path], grid: Grid) -> Tissue | None:
    if all(name in files for name in TISSUES):
        source = files["gm"]
        tissue = tissue_from_probabilities(source, files["wm"], files["csf"], grid)
    elif "dseg" in files:
        source = files["dseg"]
        tissue = tissue_from_labels(source, grid)
    else:
        return None
    if tissue.brain.max() < 0.05:
        raise InputError("the brain does not overlap the spectroscopic slab", _SAME_SPACE, source)
    if tissue.brain.mean() < 0.1:
        log.warning(
            "Brain fills only %.1f %% of the slab. Check in the report that %s lines up with it.",
            100 * tissue.brain.mean(),
            source.name,
        )
    return tissue


def _compartments(path: Path, grid: Grid) -> Volume:
    with blaming(path):
        fractions = label_fractions(read_volume(path), grid)
    if not 0 < len(fractions) <= MAX_COMPARTMENTS:
        raise InputError(
            f"{len(fractions)} compartments reach the spectroscopic slab",
            f"Give from 1 to {MAX_COMPARTMENTS}, as labels above 0 in the scanner's coordinates.",
            path,
        )
    log.info("The compartments, in order, are labels %s of %s.", list(fractions), path.name)
    return Volume(np.stack(list(fractions.values()), axis=-1), grid)


def _field(files: Mapping[str, Path], scan: Scan, settings: PriorsSettings) -> Volume:
    with blaming(files["fieldmap"]):
        measured = read_fieldmap(find_fieldmap(files, settings.fieldmap_units))
        field = field_on_slab(
            measured, scan.grid, scan.sampling.encoded, settings.fieldmap_smoothing_mm
        )
    return Volume(-field.values, field.grid) if settings.invert_fieldmap else field
