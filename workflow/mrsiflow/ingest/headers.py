"""Opening a session's scans, and checking from their headers that they belong together."""

import logging
import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from mrsiflow.config.ingest import HeaderSettings, IngestSettings
from mrsiflow.data import Array, Grid
from mrsiflow.errors import InputError, blaming
from mrsiflow.io.mrs_header import is_placed, named_sequence
from mrsiflow.io.raw import RawScan
from mrsiflow.io.scans import open_scan

log = logging.getLogger(__name__)

_TOLERANCE_MM = 1.0
_NAMES = {"water": "water scan", "fid": "FID scan"}


def open_session(
    mrsi: Path, water: Path | None, fid: Path | None, sequence: str | None, settings: IngestSettings
) -> dict[str, RawScan]:
    """Return the scans that are given, as `mrsi`, `water` and `fid`, with their sequence set."""
    main = open_scan(mrsi, settings)
    scans = {"mrsi": _with(main, sequence=sequence or _sequence(main))}
    if water is None and main.has_water:
        log.warning(f"The unsuppressed dynamics of {mrsi.name} are used as its water scan.")
        water = mrsi
    for role, path in (("water", water), ("fid", fid)):
        if path is not None:
            scan = open_scan(path, header_settings(settings, role), water=role == "water")
            if not (is_placed(scan.provenance) and is_placed(main.provenance)):
                scan = replace(scan, grid=main.grid.resized(scan.grid.shape))
            with blaming(path):
                _check_geometry(scan.grid, main.grid, _NAMES[role])
                _check_receiver(scan, main, _NAMES[role])
            complete = _completed_water if role == "water" else _completed_fid
            scans[role] = complete(scan, scans["mrsi"])
    for scan in scans.values():
        _check_memory(scan, settings)
    if any(settings.flip):
        return {role: _flipped(scan, main.grid, settings.flip) for role, scan in scans.items()}
    return scans


def header_settings(settings: IngestSettings, role: str) -> HeaderSettings:
    """Return the header values that the user gave for one of the scans."""
    return {"mrsi": settings, "water": settings.water, "fid": settings.fid}[role]


def machine_memory() -> int:
    """Return the bytes of memory that Slurm allows this job, or else that the machine has."""
    if allowed_mib := int(os.environ.get("SLURM_MEM_PER_NODE", 0)):
        return allowed_mib * 2**20
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def origin_offset(grid: Grid, reference: Grid) -> Array:
    """Return how far `grid`'s Fourier origin is from that of `reference`, in its fields of view."""
    return np.linalg.solve(_edges(reference), grid.origin - reference.origin)


def _with(scan: RawScan, **values: float | str | None) -> RawScan:
    timings = tuple(replace(timing, **values) for timing in scan.timings)  # type: ignore[arg-type]
    return replace(scan, timings=timings)


def _flipped(scan: RawScan, main: Grid, axes: tuple[bool, ...]) -> RawScan:
    """Reflect a scan's place about the middle of the metabolite scan."""
    reflection = np.diag([*np.where(axes, -1.0, 1.0), 1])
    reflection[:3, 3] = np.multiply(axes, np.array(main.shape) - 1)
    affine = main.affine @ reflection @ np.linalg.solve(main.affine, scan.grid.affine)
    record = scan.provenance.after("flip", axes=axes)
    return replace(scan, grid=Grid(scan.grid.shape, affine), provenance=record)


def _sequence(scan: RawScan) -> str | None:
    if scan.timings[0].sequence:
        return scan.timings[0].sequence
    named = named_sequence(scan.provenance.header)
    if named:
        log.warning(
            f"No sequence was given; the header's '{scan.provenance.header['SequenceName']}' is "
            f"taken to be {named}."
        )
    return named


def _completed_water(water: RawScan, main: RawScan) -> RawScan:
    own, other = water.timings[0], main.timings[0]
    water = _with(water, sequence=own.sequence or other.sequence)
    for name in ("echo_time", "repetition_time"):
        value = getattr(other, name)
        if getattr(own, name) is None and value is not None:
            log.warning(
                f"The water scan has no {name.replace('_', ' ')}, so the metabolite scan's "
                f"{value:g} s is used. Set ingest.water.{name} if it differs."
            )
            water = _with(water, **{name: value})
    return water


def _completed_fid(fid: RawScan, main: RawScan) -> RawScan:
    for scan, key in ((main, "ingest.echo_time"), (fid, "ingest.fid.echo_time")):
        if scan.timings[0].echo_time is None:
            raise InputError(
                "the header has no echo time, which is needed to combine the FID and spin echoes",
                f"Set {key}, in seconds.",
                scan.path,
            )
    return _with(fid, sequence="fid")


def _edges(grid: Grid) -> Array:
    return grid.affine[:3, :3] * grid.shape


def _check_geometry(grid: Grid, main: Grid, name: str) -> None:
    offset = np.abs(origin_offset(grid, main))
    distance = np.linalg.norm(grid.origin - main.origin)
    reach = np.abs(np.linalg.solve(_edges(main), _edges(grid))).sum(axis=1)
    if (offset >= (1 + reach) / 2).any():
        raise InputError(
            f"the {name} does not overlap the metabolite scan: they are {distance:.0f} mm apart",
            "Check that both are from the same session.",
        )
    # Matrices that share a field of view have Fourier origins up to half a voxel apart.
    slack = np.where(np.equal(grid.shape, main.shape), 0, 0.5 / np.minimum(grid.shape, main.shape))
    if not np.allclose(grid.field_of_view, main.field_of_view, rtol=0, atol=_TOLERANCE_MM):
        sizes = (" x ".join(f"{side:.0f}" for side in g.field_of_view) for g in (grid, main))
        difference = "its field of view is {} mm, not {} mm".format(*sizes)
    elif not np.allclose(_edges(grid), _edges(main), rtol=0, atol=_TOLERANCE_MM):
        difference = "its axes point in other directions"
    elif ((offset - slack) * main.field_of_view > _TOLERANCE_MM).any():
        difference = f"it is displaced by {distance:.1f} mm"
    else:
        return
    raise InputError(
        f"the {name} has another geometry than the metabolite scan: {difference}",
        "Give one with the same field of view and position (its matrix may differ), or none.",
    )


def _check_receiver(scan: RawScan, main: RawScan, name: str) -> None:
    if scan.coils != main.coils:
        raise InputError(
            f"the {name} has {scan.coils} coil channel(s), the metabolite scan {main.coils}",
            "Export both with separate coils, or both combined. If an axis is wrongly tagged "
            "DIM_COIL, say what it holds with ingest.axes.",
        )
    own, other = scan.timings[0].mhz, main.timings[0].mhz
    if not math.isclose(own, other, rel_tol=0.005):
        raise InputError(
            f"the {name} was taken at {own:.2f} MHz, the metabolite scan at {other:.2f} MHz",
            "Check that both are from the same session.",
        )


def _check_memory(scan: RawScan, settings: IngestSettings) -> None:
    kept_coils = min(settings.virtual_coils or scan.coils, scan.coils)
    needed = scan.nbytes / scan.repeats * kept_coils / scan.coils
    if needed > machine_memory():
        raise InputError(
            f"averaged and with {kept_coils} coil(s), this scan takes {needed / 2**30:.0f} GB, "
            f"but the machine has {machine_memory() / 2**30:.0f} GB",
            "Lower ingest.virtual_coils, or use a larger machine.",
            scan.path,
        )
