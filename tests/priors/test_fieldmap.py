import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrsiflow.errors import InputError
from mrsiflow.io.fieldmaps import find_fieldmap, read_fieldmap
from mrsiflow.io.images import write_volume
from mrsiflow.priors.fieldmap import field_on_slab, smooth_and_extend, trusted_field
from mrsiflow.priors.phase_unwrapping import unwrap
from tests.support import positions, slab

MAP = slab((36, 36, 10), (144, 144, 40))
SLAB = slab((12, 12, 1), (144, 144, 12), degrees=(6, 0, 20))
HEAD = np.linalg.norm(positions(MAP)[..., :2], axis=-1) < 60
ECHOES = {"EchoTime1": 0.005, "EchoTime2": 0.010}


def field(grid):
    """Hz, to well beyond the 100 Hz at which a phase difference wraps."""
    x, y, z = np.moveaxis(positions(grid), -1, 0)
    return 2.5 * x + 0.01 * y**2 - z


def wrapped(turns, rng):
    return np.where(HEAD, turns - np.round(turns), rng.uniform(-0.5, 0.5, MAP.shape))


def save(folder, name, values, **sidecar):
    write_volume(folder / f"sub-01_{name}.nii.gz", values, MAP)
    if sidecar:
        (folder / f"sub-01_{name}.json").write_text(json.dumps(sidecar))
    return folder / f"sub-01_{name}.nii.gz"


def on_slab(path):
    return field_on_slab(read_fieldmap(find_fieldmap({"fieldmap": path})), SLAB, [True] * 3, 6.0)


def assert_recovered(path):
    found = on_slab(path)
    errors = np.abs(found.values - field(found.grid))
    radius = np.linalg.norm(positions(found.grid), axis=-1)
    assert found.grid.shape == (36, 36, 3)
    assert errors[radius < 50].max() < 1
    # Past the mask the map levels off, so its error is at most the gradient times the distance.
    assert errors[radius < 64].max() < 3 * 8


@pytest.mark.parametrize(
    ("units", "per_hz"), [("Hz", 1), ("rad/s", 2 * np.pi), ("T", 1 / 42.577e6)]
)
def test_direct_maps_in_each_unit(tmp_path, units, per_hz):
    assert_recovered(save(tmp_path, "fieldmap", HEAD * field(MAP) * per_hz, Units=units))


@pytest.mark.parametrize("echoes", [ECHOES, {}])
def test_a_map_in_hertz_that_wraps(tmp_path, rng, echoes):
    hz = 200 * wrapped(field(MAP) / 200, rng)
    assert_recovered(save(tmp_path, "fieldmap", hz, Units="Hz", **echoes))


@pytest.mark.parametrize(
    ("cycle", "zero"), [(2 * np.pi, 0), (360, 0), (8192, 0), (4096, 2048), (2000 * np.pi, 0)]
)
def test_a_phase_difference_on_each_scale(tmp_path, rng, cycle, zero):
    phase = zero + cycle * wrapped(0.005 * field(MAP), rng)
    assert_recovered(save(tmp_path, "phasediff", phase, **ECHOES))


def test_echo_times_in_milliseconds(tmp_path, rng):
    phase = 2 * np.pi * wrapped(0.005 * field(MAP), rng)
    assert_recovered(save(tmp_path, "phasediff", phase, EchoTime1=5, EchoTime2=10))


def test_two_phase_images_are_paired_by_name(tmp_path, rng):
    coil = positions(MAP)[..., 1] / 70
    paths = [
        save(tmp_path, name, 2 * np.pi * wrapped(coil + time * field(MAP), rng), EchoTime=time)
        for name, time in (("phase1", 0.005), ("phase2", 0.010))
    ]
    assert_recovered(paths[0])


def test_a_magnitude_image_masks_the_map(tmp_path):
    save(tmp_path, "magnitude", 100.0 * HEAD)
    assert_recovered(save(tmp_path, "fieldmap", np.where(HEAD, field(MAP), 900), Units="Hz"))


@pytest.mark.parametrize(
    ("value", "sidecar", "message"),
    [
        (1.0, {}, "no sidecar"),
        (1.0, {"Units": "ppm"}, "neither `Units`"),
        (1.0, {"EchoTime": 0.005}, "fieldmap_phase2"),
        (1.0, {"EchoTime1": 0.005, "EchoTime2": 0.005}, "equal"),
        (1.0, {"EchoTime1": "short", "EchoTime2": 0.005}, "EchoTime1"),
        (20.0, {"Units": "T"}, "not plausible"),
        (900.0, ECHOES, "known scale"),
        (np.nan, {"Units": "Hz"}, "no numbers"),
    ],
)
def test_an_ambiguous_map_is_refused(tmp_path, value, sidecar, message):
    with pytest.raises(InputError, match=message):
        on_slab(save(tmp_path, "fieldmap", value * HEAD, **sidecar))


@given(st.tuples(*[st.floats(-0.4, 0.4)] * 3), st.tuples(*[st.integers(1, 9)] * 3))
def test_unwrapping_restores_any_ramp_up_to_whole_cycles(slope, shape):
    turns = np.moveaxis(np.indices(shape), 0, -1) @ slope
    cycles = unwrap(turns % 1, np.ones(shape, bool)) - turns
    np.testing.assert_allclose(cycles, np.round(cycles.flat[0]), atol=1e-9)


def test_unwrapping_goes_around_a_patch_of_noise(rng):
    turns = 0.2 * (np.indices((30, 30, 1))[0] - 14.5)
    noisy, clean = turns % 1, np.ones(turns.shape, bool)
    noisy[10:18, :20], clean[8:20, :22] = rng.random((8, 20, 1)), False
    assert np.ptp((unwrap(noisy, np.ones_like(clean)) - turns)[clean]) < 1e-9


def test_smoothing_lowers_noise_and_extension_is_bounded(rng):
    noisy = np.where(HEAD, field(MAP) + rng.normal(0, 3, MAP.shape), np.nan)
    smooth = smooth_and_extend(noisy, HEAD * 1e-9, MAP, 10)
    assert np.std((smooth - field(MAP))[HEAD]) < 1
    assert np.abs(smooth).max() < 1.3 * np.nanmax(np.abs(noisy))
    np.testing.assert_allclose(smooth_and_extend(noisy, HEAD, MAP, 0)[HEAD], noisy[HEAD], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "magnitude", "period_hz"),
    [
        ("GE_6_CV_Neuro_HH_Adv_fieldmaphz", "GE_6_CV_Neuro_HH_Adv", 434),
        ("Si_3_gre_field_magph_e2_ph", "Si_2_gre_field_magph_e1", 406.5),
        ("Ph_801_WIP_B0_NS_e2_fieldmaphz", "Ph_801_WIP_B0_NS_e1", 1000),
    ],
)
def test_real_maps_have_no_jumps_left(reference_data, name, magnitude, period_hz):
    images = {"fieldmap": name, "fieldmap_magnitude": magnitude}
    files = {key: reference_data / f"fieldmaps/{stem}.nii" for key, stem in images.items()}
    measured = read_fieldmap(find_fieldmap(files))
    hz = trusted_field(measured)
    before, after = (
        np.count_nonzero(np.abs(np.diff(values, axis=1)) > period_hz / 2)
        for values in (measured.hz.values + 0 * hz, hz)
    )
    assert measured.period_hz == pytest.approx(period_hz, rel=0.01)
    assert 0.2 < np.isfinite(hz).mean() < 0.5
    assert after <= before / 10
    assert (np.nanmax(hz) > period_hz / 2) == name.startswith("GE")
