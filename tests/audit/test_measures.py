from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from mrsiflow.audit.blur import (
    Smoother,
    blurred_within,
    gaussian_recovery,
    resolution_mm,
    shares_of,
)
from mrsiflow.audit.healthy_tissue import squared_distances
from mrsiflow.audit.noise import Ratio
from mrsiflow.audit.verdict import Figures, judge
from mrsiflow.data import Sampling, Scan, Timing, Volume
from mrsiflow.imaging.noise import NoiseSource
from tests.support import dense_dft, gaussian, slab

LIKE_FOURIER = Figures(0.8, 8.0, 1.0, 1.0, 0.8, 1.0, 1.0, 0.03)


def empty_scan(grid, points=4):
    samples = np.zeros((1, grid.size, points), np.complex64)
    return Scan(samples, Sampling.full(grid.shape), grid, Timing(points, 1e-3, 123.0), 3.0)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.tuples(st.integers(1, 9), st.integers(1, 9), st.integers(1, 4)), st.integers(0, 99))
def test_shares_sum_a_map_as_its_linear_interpolation_would_be(shape, seed):
    rng, coarse = np.random.default_rng(seed), slab(shape, degrees=(10, 0, 20))
    fine = coarse.resized((15, 16, 5))
    values, probe = rng.normal(size=shape), rng.normal(size=fine.shape)
    mapping = np.linalg.inv(coarse.affine) @ fine.affine
    interpolated = ndimage.affine_transform(values, mapping, 0, fine.shape, order=1, mode="nearest")
    found = np.vdot(shares_of(Volume(probe, fine), coarse), values)
    assert found == pytest.approx(np.vdot(probe, interpolated), abs=1e-3)


@pytest.mark.parametrize("shape", [(80, 80, 1), (80, 80, 80)])
@pytest.mark.parametrize("fwhm_mm", [8.0, 20.0])
def test_resolution_is_the_width_of_the_gaussian_that_blurred_a_ball(shape, fwhm_mm):
    grid, axes = slab(shape, fov=(80, 80, 80)), np.array(shape) > 1
    ball = squared_distances(grid, np.array([0.3, 0.4, 0])) < 12**2
    recovery = ndimage.gaussian_filter(1.0 * ball, axes * fwhm_mm / 2.355)[ball].mean()
    assert resolution_mm(recovery, 24, axes, grid) == pytest.approx(fwhm_mm, rel=0.02)


def test_smoothing_matches_a_lower_recovery_but_never_sharpens():
    grid = slab((64, 64, 1), fov=(128, 128, 10))
    fine, smooth = (
        grid.resized((256, 256, 1)),
        Smoother(empty_scan(grid), grid.resized((128, 128, 1))),
    )
    ball = squared_distances(fine, np.array([7.0, -5, 0])) < 12**2
    change, probe = Volume(1.0 * ball, fine), Volume(ball / ball.sum(), fine)
    wanted = float(gaussian_recovery(np.array(15.0), 24, 2))
    assert smooth.matched(change, probe, 0.95, wanted).fwhm_mm == pytest.approx(15, rel=0.03)
    assert smooth.matched(change, probe, 0.95, 1.2).fwhm_mm == 0
    maps = np.random.default_rng(0).normal(size=(*grid.shape, 1))
    expected = ndimage.gaussian_filter(maps, 15 / 2.355 / 2, mode="wrap", axes=(0, 1))
    np.testing.assert_allclose(smooth(maps, 15)[::2, ::2], expected, atol=1e-3)


def test_blurring_a_patch_keeps_its_level_and_its_outline():
    patch = np.full((9, 9, 1, 2), np.nan)
    patch[2:6, 3:8] = 4.0
    np.testing.assert_allclose(blurred_within(patch, np.array([3.0, 3, 0])), patch)


def test_added_noise_follows_the_averages_and_ignores_the_signal():
    rng, scan = np.random.default_rng(0), empty_scan(slab((3, 1, 1)), 4096)
    true, line = np.array([0.1, 1, 3]), 100 * np.exp((600j - 0.5) * scan.timing.times)
    sampling = replace(scan.sampling, averages=true**-2)
    scan = replace(
        scan, samples=line + true[:, None] * gaussian(rng, 4, 3, 4096), sampling=sampling
    )
    added = NoiseSource(scan)(rng)
    np.testing.assert_allclose(added.std(axis=(0, 2)), true, rtol=0.05)


def test_added_noise_follows_an_intensity_correction():
    rng, scan = np.random.default_rng(0), empty_scan(slab((8, 1, 1)), 4096)
    true, dft = np.linspace(1, 3, 8), dense_dft(scan.sampling.points, scan.grid.shape)
    scan = replace(scan, samples=(dft @ (true[:, None] * gaussian(rng, 8, 4096)))[None])
    images = np.linalg.solve(dft, NoiseSource(scan)(rng)[0])
    np.testing.assert_allclose(images.std(axis=1), true, rtol=0.1)


def test_the_error_of_a_noise_ratio_is_its_scatter_over_trials():
    rng = np.random.default_rng(0)
    ratios = [Ratio.of(2 * rng.normal(size=(40, 3)), rng.normal(size=(40, 3))) for _ in range(400)]
    values = np.log([ratio.value for ratio in ratios])
    assert values.mean() == pytest.approx(np.log(2), abs=0.02)
    assert np.mean([r.relative_error for r in ratios]) == pytest.approx(values.std(), rel=0.15)


@pytest.mark.parametrize(
    ("changes", "verdict", "reason"),
    [
        ({}, "only smoothing", "about as noisy"),
        ({"noise_gain": 1.5}, "real gain", "1.5 times as noisy"),
        ({"noise_gain": 1.5, "crlb_ratio": 2.0}, "real gain", "2.0 times the CRLB"),
        ({"noise_gain": 1.3, "noise_gain_error": 0.2}, "only smoothing", "within the error"),
        ({"noise_gain": 0.5}, "only smoothing", "50% of its noise"),
        ({"crlb_ratio": 1.6}, "cosmetic", "1.6 times the CRLB"),
        ({"crlb_ratio": 1.6, "fourier_crlb_ratio": 1.5}, "only smoothing", "about as noisy"),
        ({"withheld_error": 0.7}, "real gain", "0.70 times fourier's"),
        ({"withheld_error": 0.7, "noise_gain": 0.6}, "only smoothing", "60% of its noise"),
        ({"withheld_error": 1.3, "noise_gain": 3.0}, "harmful", "1.30 times fourier's"),
        ({"withheld_error": 1.3, "withheld_uncertainty": 0.2}, "only smoothing", "about as noisy"),
        ({"lesion_recovery": 0.3, "noise_gain": 3.0}, "hides lesions", "30% of the contrast"),
        ({"lesion_recovery": 0.3, "fourier_recovery": 0.32}, "only smoothing", "about as noisy"),
        ({"noise_gain": np.nan}, "does not apply", "could not be fitted"),
    ],
)
def test_verdicts(changes, verdict, reason):
    found, remark = judge("tikhonov", replace(LIKE_FOURIER, **changes))
    assert found == verdict
    assert reason in remark


def test_detail_from_anatomy_is_a_gain_only_if_withheld_data_confirm_it():
    flattering = replace(LIKE_FOURIER, anatomy_gain=2.0, noise_gain=2.0, withheld_error=1.0)
    assert judge("guided", flattering)[0] == "only smoothing"
