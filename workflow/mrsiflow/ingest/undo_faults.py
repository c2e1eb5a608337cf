"""Undoing faults of export: swapped files, mirrored spectra, wrong labels and extra points.

A setting decides if it is given, then the header, then the data; the last is always reported.
"""

import logging
from dataclasses import replace

import numpy as np

from mrsiflow.config.ingest import HeaderSettings, IngestSettings
from mrsiflow.errors import InputError
from mrsiflow.ingest import detect_faults
from mrsiflow.ingest.first_pass import Survey
from mrsiflow.ingest.headers import header_settings

log = logging.getLogger(__name__)

_FEWEST_POINTS = 8
_INVERTING_ECHO_TIMES = (0.08, 0.21)


def repair(scans: dict[str, Survey], settings: IngestSettings) -> dict[str, Survey]:
    """Return a session's surveys, by role, as a clean export would have given them."""
    scans = {role: _relabelled(scans[role], role, settings) for role in scans}
    scans = _in_order(scans, settings.swapped)
    scans = _upright(scans, settings)
    return _trimmed(scans, settings)


def _key(role: str, name: str) -> str:
    return f"ingest.{name}" if role == "mrsi" else f"ingest.{role}.{name}"


def _relabelled(scan: Survey, role: str, settings: IngestSettings) -> Survey:
    if any(scan.raw.kspace) or header_settings(settings, role).kspace is not None:
        return scan
    axes = detect_faults.kspace_axes(scan)
    if not any(axes):
        return scan
    log.warning(
        f"The {role} scan is labelled as images, but its signal peaks at the centre as in "
        f"k-space, and it is read as k-space. Set {_key(role, 'kspace')} to decide otherwise."
    )
    return replace(scan, raw=replace(scan.raw, kspace=axes)).after("relabel_kspace", axes=axes)


def _in_order(scans: dict[str, Survey], swapped: bool | None) -> dict[str, Survey]:
    if "water" not in scans:
        return scans
    mrsi, water = scans["mrsi"], scans["water"]
    if mrsi.probe.shape == water.probe.shape and np.array_equal(mrsi.probe, water.probe):
        raise InputError(
            "the water scan and the metabolite scan hold the same data",
            "Name the unsuppressed scan as `water`, or none.",
            water.raw.path,
        )
    if swapped is None and (swapped := detect_faults.are_swapped(mrsi, water)):
        log.warning(
            "The scan given as `mrsi` is unsuppressed water and that given as `water` is not, so "
            "they were exchanged. Correct the input, or set ingest.swapped to false."
        )
    return scans | {"mrsi": water.after("swap_scans"), "water": mrsi} if swapped else scans


def _upright(scans: dict[str, Survey], settings: IngestSettings) -> dict[str, Survey]:
    given = {role: header_settings(settings, role).mirrored for role in scans}
    verdicts = {
        role: detect_faults.is_mirrored(scan, role != "mrsi")
        if given[role] is None
        else given[role]
        for role, scan in scans.items()
    }
    # A scan that does not show its direction was exported like the others.
    common = next((verdict for verdict in verdicts.values() if verdict is not None), False)
    result = dict(scans)
    for role, verdict in verdicts.items():
        if common if verdict is None else verdict:
            result[role] = scans[role].conjugated().after("conjugate")
            if given[role] is None and given["mrsi"] is not True:
                log.warning(
                    f"The {role} scan's spectra are mirrored, so its samples were conjugated. Set "
                    f"{_key(role, 'mirrored')} to decide otherwise."
                )
    return result


def _trimmed(scans: dict[str, Survey], settings: IngestSettings) -> dict[str, Survey]:
    result: dict[str, Survey] = {}
    for role, scan in scans.items():
        padding = scan.timings[0].points - detect_faults.points_with_signal(scan)
        if padding and settings.trim_padding:
            scan = scan.trimmed(0, scan.timings[0].points - padding)
            scan = scan.after("trim_padding", points=padding)
        _check_length(scan, 0)
        result[role] = _from_echo(scan, role, header_settings(settings, role), result.get("mrsi"))
    return result


def _from_echo(scan: Survey, role: str, settings: HeaderSettings, main: Survey | None) -> Survey:
    """Drop the points before the echo top. `main` is the metabolite scan, already so treated."""
    timing, count = scan.timings[0], settings.points_before_echo
    start = timing.start
    if count is None and start < 0:
        count = int(np.ceil(-start / timing.dwell - 1e-3))
    elif count is None and (count := _early_points(scan, main)):
        log.warning(
            f"The {role} scan starts {count} points before its echo; they were dropped. Set "
            f"{_key(role, 'points_before_echo')} to decide otherwise."
        )
    if not count:
        return scan
    _check_length(scan, count)
    if start < 0:
        start = round(start + count * timing.dwell, 9)
    timings = tuple(replace(timing, start=start) for timing in scan.raw.timings)
    scan = replace(scan, raw=replace(scan.raw, timings=timings)).trimmed(count, timing.points)
    return scan.after("trim_before_echo", points=count)


def _early_points(scan: Survey, main: Survey | None) -> int:
    timing = scan.timings[0]
    silent = detect_faults.points_before_signal(scan)
    if silent or timing.sequence == "fid":
        return silent
    if main is None:
        count = detect_faults.points_before_echo(scan)
        if count and _INVERTING_ECHO_TIMES[0] < (timing.echo_time or 0) < _INVERTING_ECHO_TIMES[1]:
            log.warning(
                f"The signal peaks only at point {count}. Inverted lactate does that; if the scan "
                f"instead starts before its echo, set ingest.points_before_echo to {count}."
            )
            return 0
        return count
    # One line has no sharp echo top, so the water scan follows the metabolite scan.
    count = round(main.kept.start * main.timings[0].dwell / timing.dwell)
    return count if detect_faults.holds_level(scan, count) else 0


def _check_length(scan: Survey, dropped: int) -> None:
    points = scan.timings[0].points - dropped
    if points < _FEWEST_POINTS:
        raise InputError(
            f"only {max(points, 0)} time point(s) hold signal, too few for a spectrum",
            "Check that time is the fourth axis, and ingest.points_before_echo.",
            scan.raw.path,
        )
