import numpy as np
import pytest

from mrsiflow.data import Timing
from mrsiflow.parallel import use_threads
from mrsiflow.preprocess import hsvd
from mrsiflow.preprocess.hsvd import water_signal
from tests.scan_files import LIPID, METABOLITES, MHZ, lines
from tests.support import gaussian, relative_error

USUAL = Timing(1024, 5e-4, MHZ)
NARROW = Timing(256, 1.68e-3, MHZ, centre_ppm=3.0, start=1e-3)


def spread_water(rng, timing, count, size, spread_hz):
    """Water from many places with different fields and phases, as in a k-space sample."""
    offsets = np.exp(2j * np.pi * np.outer(rng.normal(0, spread_hz, 40), timing.times))
    weights = gaussian(rng, count, 40) * size / np.sqrt(40)
    return weights @ offsets * lines([(4.65, 1, 6)], timing.times, timing.centre_ppm)


@pytest.mark.parametrize(
    ("timing", "size", "spread_hz", "others"),
    [
        (USUAL, 100, 4, METABOLITES),
        (USUAL, 100, 15, METABOLITES + LIPID),
        (USUAL, 10_000, 4, METABOLITES),
        (NARROW, 100, 8, METABOLITES),
        (Timing(301, 8e-4, MHZ), 100, 4, METABOLITES),
    ],
    ids=["voxel", "k-space", "unsuppressed", "narrow", "odd length"],
)
def test_water_is_left_below_the_noise(rng, timing, size, spread_hz, others):
    water, noise_sd = spread_water(rng, timing, 20, size, spread_hz), 0.15
    fids = water + lines(others, timing.times, timing.centre_ppm)
    fids = (fids + noise_sd * gaussian(rng, *fids.shape)).astype(np.complex64)
    left = np.fft.fft(water_signal(fids, timing) - water, norm="ortho")[:, timing.band(0.2, 4)]
    assert np.sqrt(np.mean(np.abs(left) ** 2, axis=1)).max() < noise_sd


def test_lipid_that_wraps_around_a_narrow_band_is_not_taken_for_water(rng):
    water, lipid = spread_water(rng, NARROW, 50, 100, 8), lines(LIPID, NARROW.times, 3.0)
    found = water_signal(water + lipid + 0.15 * gaussian(rng, *water.shape), NARROW)
    assert np.linalg.norm(found - water, axis=1).max() < 0.03 * np.linalg.norm(lipid)


@pytest.mark.parametrize("band", [(4.1, 5.2), (0.5, 1.8), (2.9, 3.1), (-3, 12)])
def test_exact_lines_in_any_band_are_recovered(band):
    table = [(4.65, 50, 0), (4.8, 20j, 9), (1.3, 30, 25), (3.03, 1, 5), (3.21, 1, 5)]
    inside = [line for line in table if band[0] < line[0] < band[1]]
    found = water_signal(lines(table, USUAL.times), USUAL, band)
    assert relative_error(found, lines(inside, USUAL.times)) < 1e-3


def test_scale_threads_chunks_and_bad_neighbours_do_not_matter(rng, monkeypatch):
    fids = (spread_water(rng, NARROW, 12, 100, 5) + gaussian(rng, 12, 256)).astype(np.complex64)
    clean = water_signal(fids, NARROW)
    for scale in (1e-6, 1e6):
        assert relative_error(water_signal(fids * scale, NARROW) / scale, clean) < 1e-4
    fids[0], fids[1, 7], clean[:2] = 0, np.nan, 0
    monkeypatch.setattr(hsvd, "_CHUNK_VALUES", 1)
    with use_threads(2):
        found = water_signal(fids.reshape(3, 4, -1), NARROW)
    assert found.dtype == np.complex64
    assert relative_error(found.reshape(12, -1), clean) < 1e-6


@pytest.mark.parametrize("points", [8, 33])
def test_a_very_short_fid_is_handled(points):
    timing = Timing(points, 2e-3, MHZ)
    water = lines([(4.7, 1, 8)], timing.times)
    assert relative_error(water_signal(water, timing), water) < 1e-4


def test_noise_or_zeros_alone_hold_no_water(rng):
    noise = gaussian(rng, 3, USUAL.points)
    assert np.linalg.norm(water_signal(noise, USUAL)) < 0.05 * np.linalg.norm(noise)
    assert not water_signal(0 * noise, USUAL).any()
