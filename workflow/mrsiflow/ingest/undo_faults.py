"""Undoing faults of export: swapped files, mirrored spectra, wrong labels, signs, extra points.

A setting decides if it is given, then the header, then the data; the last is always reported.
"""

import logging
from dataclasses import replace

import numpy as np

from mrsiflow.config.ingest import HeaderSettings, IngestSettings
from mrsiflow.errors import InputError
from mrsiflow.ingest import detect_faults
from mrsiflow.ingest.first_pass import Survey, survey
from mrsiflow.ingest.headers import header_settings

log = logging.getLogger(__name__)

_FEWEST_POINTS = 8
_INVERTING_ECHO_TIMES = (0.08, 0.21)
_MAY_BE_TURNED = (
    " Its k-space is taken to give the right image. If instead every sample was conjugated, the "
    "maps are rotated by 180 degrees, and that setting must be true."
)


def repair(scans: dict[str, Survey], settings: IngestSettings) -> dict[str, Survey]:
    """Return a session's surveys, by role, as a clean export would have given them."""
    scans = _without_false_coils(scans, settings)
    for undo in (_of_one_suppression, _relabelled, _without_inversions):
        scans = {role: undo(scan, role, settings) for role, scan in scans.items()}
    scans = _without_alternation(scans, settings)
    scans = _in_order(scans, settings.swapped)
    scans = _upright(scans, settings)
    return _trimmed(scans, settings)


def _key(role: str, name: str) -> str:
    return f"ingest.{name}" if role == "mrsi" else f"ingest.{role}.{name}"


def _without_false_coils(scans: dict[str, Survey], settings: IngestSettings) -> dict[str, Survey]:
    main = scans["mrsi"]
    if settings.axes or main.raw.train or not detect_faults.coils_are_repeats(main):
        return scans
    log.warning(
        "The axis tagged DIM_COIL holds copies of one signal that drift in frequency, and is read "
        "as repeats. Set ingest.axes to decide otherwise."
    )
    return {role: _coils_as_repeats(scan) for role, scan in scans.items()}


def _coils_as_repeats(scan: Survey) -> Survey:
    raw = scan.raw
    shape = (len(raw.timings), raw.repeats * raw.coils, 1, raw.positions, -1)
    merged = replace(raw, repeats=shape[1], coils=1, read=lambda t: raw.read(t).reshape(shape))
    return survey(merged, scan.memory).after("relabel_coils")


def _of_one_suppression(scan: Survey, role: str, settings: IngestSettings) -> Survey:
    strong, raw = detect_faults.unsuppressed_repeats(scan), scan.raw
    if not strong.any() or header_settings(settings, role).axes:
        return scan
    kept = np.flatnonzero(~strong if role == "mrsi" else strong)
    log.warning(
        f"{strong.sum()} of the {role} scan's {len(strong)} repeats look unsuppressed, and only "
        f"{'the others' if role == 'mrsi' else 'those'} are used. To average them all, set "
        f"{_key(role, 'axes')}."
    )
    chosen = replace(raw, repeats=len(kept), read=lambda times: raw.read(times)[:, kept])
    return survey(chosen, scan.memory).after("choose_repeats", kept=len(kept))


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


def _without_alternation(scans: dict[str, Survey], settings: IngestSettings) -> dict[str, Survey]:
    found = {role: detect_faults.alternating_axes(scan) for role, scan in scans.items()}
    # Raw k-space of one session is chopped alike, though only some of it may show that.
    alike = [role for role, scan in scans.items() if scan.raw.may_be_chopped]
    common = settings.alternating or tuple(any(found[r][n] for r in alike) for n in range(3))
    result = dict(scans)
    for role, scan in scans.items():
        given = header_settings(settings, role).alternating
        axes = given or (common if role in alike else found[role])
        if not any(axes) or scan.raw.train:
            continue
        if not (given or settings.alternating):
            log.warning(
                f"The sign of the {role} scan alternates from each position to the next, which was "
                f"undone. Set {_key(role, 'alternating')} to decide otherwise."
            )
        steps = np.indices(scan.raw.grid.shape)[list(axes)].sum(axis=0)
        result[role] = scan.with_signs((-1) ** steps.ravel()).after("undo_alternation", axes=axes)
    return result


def _without_inversions(scan: Survey, role: str, settings: IngestSettings) -> Survey:
    inverted = detect_faults.inverted_repeats(scan)
    if not inverted.any():
        return scan
    log.warning(
        f"{inverted.sum()} of the {role} scan's {inverted.size} repeats have the opposite sign, as "
        "from phase cycling, and were inverted."
    )
    signs = np.where(inverted, -1, 1)[..., None]
    return scan.with_signs(signs).after("invert_repeats", repeats=int(inverted.sum()))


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
        role: given[role]
        if given[role] is not None
        else detect_faults.is_mirrored(scan, role != "mrsi") and (given["mrsi"] or "spectra")
        for role, scan in scans.items()
    }
    # A scan that does not show its direction was exported like the others.
    common = next((verdict for verdict in verdicts.values() if verdict is not None), False)
    result = dict(scans)
    for role, verdict in verdicts.items():
        if not (kind := common if verdict is None else verdict):
            continue
        turned = kind == "spectra" and any(scans[role].raw.kspace)
        result[role] = replace(scans[role].conjugated(), turned=turned).after("conjugate")
        if given[role] is None and not given["mrsi"]:
            log.warning(
                f"The {role} scan's spectra are mirrored, which was undone. Set "
                f"{_key(role, 'mirrored')} to decide otherwise."
                + (_MAY_BE_TURNED if turned else "")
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
