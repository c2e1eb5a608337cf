"""What the axes after time hold, and which of their FIDs are repeats of one measurement."""

import logging
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrsiflow.config.ingest import HeaderSettings
from mrsiflow.data import Array, Shape
from mrsiflow.errors import InputError
from mrsiflow.io.mrs_header import Fields

log = logging.getLogger(__name__)

_ROLES = {
    "DIM_COIL": "coil",
    "DIM_DYN": "repeat",
    "DIM_MEAS": "repeat",
    "DIM_PHASE_CYCLE": "repeat",
    "DIM_INDIRECT_0": "echo",
}
_DEFAULT_TAGS = {5: "DIM_COIL", 6: "DIM_DYN", 7: "DIM_INDIRECT_0"}
_SORTED_BY = ("WaterSuppressed", "EditCondition", "RepetitionTime", "EchoTime")
# A change in any of these changes the spectrum, and no one value is the natural choice.
_NOT_AVERAGED = ("InversionTime", "MixingTime", "ExcitationFlipAngle", "TxOffset", "RxOffset")
_EDIT_OFF = re.compile(r"(edit)?([-_ /]?off)+", re.I)
_EDITED_NAME = re.compile(r"(?<![a-z])(mega|mpress|hermes|herc|hyper(?![a-z])|isthmus)", re.I)
# GABA is edited at TE 68 ms or more; a short-echo scan may bear its name too.
_SHORTEST_EDITED_ECHO = 0.06


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The chosen ones among a file's dynamics: all its axes after time but the coils, flattened."""

    order: list[int]
    """Transposes the file's array to (*dynamics, *coils, x, y, z, time)."""
    coils: int
    table: Array
    """Which dynamic each (echo time, repeat) is; -1 where an echo time has fewer repeats."""
    echo_times: list[Any]
    fields: Fields
    """The header, with the values that the chosen dynamics share."""
    has_water: bool
    """Whether unsuppressed dynamics were left out."""


def choose_dynamics(
    shape: Shape, fields: Fields, settings: HeaderSettings, water: bool = False
) -> Dynamics:
    """Sort the dynamics into echo times and repeats, of the water scan or the metabolite scan."""
    roles = _roles(shape, fields, settings)
    axes = [axis for role in ("echo", "repeat") for axis in roles if roles[axis] == role]
    coil_axes = [axis for axis in roles if axis not in axes]
    values = _values_by_dynamic(shape, axes, fields)
    everything = np.arange(math.prod(shape[axis] for axis in axes))
    chosen = everything
    if len(set(flags := values.get("WaterSuppressed", ()))) > 1:
        chosen = everything[[bool(flag) != water for flag in flags]]
    has_water = not water and len(chosen) < len(everything)
    if settings.axes is None:
        fix = f"If they are plain repeats, set ingest.axes to [{', '.join(roles.values())}]."
        chosen = _unedited(chosen, values, fields, water, fix)
        chosen = _most_relaxed(chosen, values)
        _check_alike(chosen, values, fix)
    per_echo = math.prod(shape[axis] for axis in axes if roles[axis] == "repeat")
    table, echo_times = _by_echo_time(chosen, values, chosen // per_echo)
    shared = {key: listed[chosen[0]] for key, listed in values.items()}
    coils = math.prod(shape[axis] for axis in coil_axes)
    order = [*axes, *coil_axes, 0, 1, 2, 3]
    return Dynamics(order, coils, table, echo_times, {**fields, **shared}, has_water)


def _roles(shape: Shape, fields: Fields, settings: HeaderSettings) -> dict[int, str]:
    """Return what each axis after time holds: `coil`, `repeat` or `echo`."""
    extra = range(4, len(shape))
    if settings.axes is None:
        return {axis: _role(axis + 1, shape[axis], fields) for axis in extra}
    if len(settings.axes) != len(extra):
        raise InputError(
            f"the file has {len(extra)} axes after time, but {len(settings.axes)} are named",
            "Correct ingest.axes.",
        )
    return dict(zip(extra, settings.axes, strict=True))


def _role(number: int, size: int, fields: Fields) -> str:
    tag = fields.get(f"dim_{number}")
    described = (fields.get(f"dim_{number}_header") or {}).keys() & _SORTED_BY
    if tag == "DIM_EDIT" and isinstance(fields.get("EditCondition"), list):
        return "repeat"
    if size == 1 or (described and tag not in ("DIM_METCYCLE", "DIM_ISIS")):
        return "repeat"
    if tag is None:
        tag = _DEFAULT_TAGS[number]
        log.warning(
            f"Axis {number} (length {size}) has no tag, so it is taken as the standard's default, "
            f"{tag}. Set ingest.axes if it is something else."
        )
    if tag not in _ROLES:
        raise InputError(
            f"axis {number} is {tag}; only coils, repeats and echo times can be processed",
            "Split or combine that axis first, or say what it holds with ingest.axes.",
        )
    return _ROLES[tag]


def _values_by_dynamic(shape: Shape, axes: list[int], fields: Fields) -> dict[str, list[Any]]:
    """Return each dynamic's value of the fields that are listed by axis, or as in BIDS."""
    sizes = [shape[axis] for axis in axes]
    count = math.prod(sizes)
    along = np.indices(sizes).reshape(len(sizes), count)
    values = {}
    for key in (*_SORTED_BY, *_NOT_AVERAGED):
        listed = fields.get(key)
        if not isinstance(listed, list) or len(set(map(str, listed))) == 1:
            values[key] = [listed[0] if isinstance(listed, list) else listed] * count
        elif fitting := [n for n, size in enumerate(sizes) if size == len(listed)]:
            tagged = [n for n in fitting if fields.get(f"dim_{axes[n] + 1}") != "DIM_DYN"]
            values[key] = [listed[index] for index in along[(tagged or fitting)[-1]]]
        elif listed and len(sizes) == 1 and key == "EditCondition" and count % len(listed) == 0:
            values[key] = listed * (count // len(listed))
        elif listed:
            cause = f"{key} lists {len(listed)} values, but no axis has that length"
            raise InputError(cause, "Give one value, or one for each dynamic.")
    for axis, indices in zip(axes, along, strict=True):
        for key, entry in (fields.get(f"dim_{axis + 1}_header") or {}).items():
            listed = _listed(key, entry, shape[axis])
            values[key] = [listed[index] for index in indices]
    return {key: listed for key, listed in values.items() if any(v is not None for v in listed)}


def _listed(key: str, entry: Any, size: int) -> list[Any]:
    """Spell out an entry of a dimension's header, in any of the standard's forms."""
    entry = entry.get("Value", entry) if isinstance(entry, dict) else entry
    if isinstance(entry, dict) and entry.keys() >= {"start", "increment"}:
        return [entry["start"] + index * entry["increment"] for index in range(size)]
    listed = entry if isinstance(entry, list) else [entry] * size
    if len(listed) != size and key in (*_SORTED_BY, *_NOT_AVERAGED):
        if key == "EchoTime":  # The settings may supply them.
            return [f"unknown {index}" for index in range(size)]
        cause = f"an axis of length {size} lists {len(listed)} values of {key}"
        raise InputError(cause, "Correct that axis's header.")
    return [str(v) if isinstance(v, list | dict) else v for v in (listed + [None] * size)[:size]]


def _unedited(
    chosen: Array, values: dict[str, list[Any]], fields: Fields, water: bool, fix: str
) -> Array:
    if "EditCondition" not in values:
        if len(chosen) > 1 and not water and _is_edited(fields):
            raise InputError(
                "the header shows an edited sequence, but not which dynamics are edit-off",
                f"Give EditCondition for each, or only the edit-off dynamics. {fix}",
            )
        return chosen
    conditions = [str(values["EditCondition"][index]) for index in chosen]
    off = chosen[[bool(_EDIT_OFF.fullmatch(condition)) for condition in conditions]]
    if len(off) == 0 and water and len(set(conditions)) == 1:
        return chosen
    if len(off) == 0:
        raise InputError(
            f"this is an edited scan, and none of its conditions "
            f"({', '.join(dict.fromkeys(conditions))}) is OFF",
            f"Only spectra without editing can be fitted. {fix}",
        )
    if len(off) < len(chosen) and not water:
        log.warning(
            f"This is an edited scan. Only its {len(off)} edit-off dynamic(s) of {len(chosen)} are "
            "used, and no difference spectrum is made."
        )
    return off


def _is_edited(fields: Fields) -> bool:
    if fields.get("EditPulse") or fields.get("EditTarget"):
        return True
    keys = ("SequenceName", "ProtocolName", "PulseSequenceType")
    name = " ".join(str(fields.get(key) or "") for key in keys).lower()
    echo_time = fields.get("EchoTime")
    is_long = isinstance(echo_time, float) and echo_time >= _SHORTEST_EDITED_ECHO
    return "off" not in name and bool(_EDITED_NAME.search(name) or ("gaba" in name and is_long))


def _most_relaxed(chosen: Array, values: dict[str, list[Any]]) -> Array:
    if "RepetitionTime" not in values or len({values["RepetitionTime"][i] for i in chosen}) == 1:
        return chosen
    times = np.array(values["RepetitionTime"], float)[chosen]
    # Triggering makes the time between repeats vary a little.
    longest = times >= 0.9 * np.nanmax(times)
    if not longest.all():
        log.warning(
            f"The dynamics have repetition times from {times.min():g} to {times.max():g}. Only "
            f"the {longest.sum()} with the longest are used."
        )
    return chosen[longest]


def _check_alike(chosen: Array, values: dict[str, list[Any]], fix: str) -> None:
    for key, listed in values.items():
        if key in _SORTED_BY or len({listed[index] for index in chosen}) == 1:
            continue
        if key in _NOT_AVERAGED:
            raise InputError(f"the dynamics differ in {key}", f"Give those of one value. {fix}")
        log.warning(f"The dynamics differ in {key}, but are averaged as repeats.")


def _by_echo_time(
    chosen: Array, values: dict[str, list[Any]], echo_indices: Array
) -> tuple[Array, list[Any]]:
    """Return `Dynamics.table` and each row's echo time, None where the header has none."""
    groups: dict[tuple[int, Any], list[int]] = {}
    for index, echo in zip(chosen, echo_indices, strict=True):
        time = values["EchoTime"][index] if "EchoTime" in values else None
        groups.setdefault((echo, time), []).append(index)
    table = np.full((len(groups), max(map(len, groups.values()))), -1)
    for row, members in zip(table, groups.values(), strict=True):
        row[: len(members)] = members
    times = [time for _, time in groups]
    # One value for a whole axis of echo times is the value of none of them.
    known = len(set(times)) == len(times) and not str(times[0]).startswith("unknown")
    return table, times if known else [None] * len(times)
