from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.weightstats import DescrStatsW

from mrsiflow.statistics.regions import regional_values
from mrsiflow.statistics.scan_quality import QUALITY_COLUMNS, outliers, scan_quality
from tests.results import TRUTH, made_up_result
from tests.support import slab

GRID = slab((24, 24, 1))


def molar(result, metabolite="tNAA", **atlas):
    table = regional_values(result, atlas, 0.6)
    return table.query(f"measure == 'molar' and metabolite == '{metabolite}'").set_index("region")


@pytest.mark.parametrize("metabolite", TRUTH)
def test_regression_recovers_pure_tissue(metabolite):
    means = molar(made_up_result(GRID), metabolite)["mean"]
    np.testing.assert_allclose(means[["pure GM", "pure WM"]], TRUTH[metabolite], rtol=0.015)
    assert (means["GM"] - means["WM"]) / (means["pure GM"] - means["pure WM"]) < 1


def test_atlas_regions_weigh_voxels_by_their_share_and_leave_out_excluded_ones(rng):
    result, share = made_up_result(GRID), rng.random(GRID.shape)
    result.fit.exclusions[:10] = 2
    result.maps["molar"]["tNAA"][:10] = 1e3
    good, table = result.fit.exclusions == 0, molar(result, pons=share, GM=share, far=0 * share)
    expected = DescrStatsW(result.maps["molar"]["tNAA"][good], share[good])
    row = table.loc["pons"]
    assert (row["voxels"], row["mean"]) == (good.sum(), pytest.approx(expected.mean))
    assert row["sd"] == pytest.approx(expected.std, rel=0.01)
    assert row["median"] == pytest.approx(expected.quantile(0.5).item(), rel=0.002)
    assert row["coverage"] == pytest.approx(share[good].sum() / share[result.brain > 0].sum())
    assert list(table.index[5:]) == ["pons", "GM (atlas)"]


def test_a_scan_with_no_anatomy_and_no_good_voxel_has_missing_values_not_zeros():
    result = replace(made_up_result(GRID), tissue=None)
    result.fit.exclusions[:] = 2
    table, quality = molar(result), scan_quality(result)
    assert list(table.index) == ["brain"]
    assert np.isnan([table["mean"].item(), quality["tNAA_ratio"]]).all()
    assert table["coverage"].item() == quality["passed"] == 0


def test_only_scans_that_are_worse_than_their_method_are_outliers():
    table = pd.DataFrame(dict.fromkeys(QUALITY_COLUMNS, np.linspace(20, 21, 12)))
    table["method"] = ["fourier"] * 8 + ["bayes"] * 4
    table.loc[[0, 1, 11], "snr"] = 5, 90, 1
    table.loc[0, "fwhm"] = 40
    assert list(outliers(table)) == ["snr, fwhm"] + [""] * 11


def test_one_voxel_cannot_ruin_a_regional_value():
    result = made_up_result(GRID)
    before = regional_values(result, {}, 0.6)["mean"]
    voxel = tuple(np.argwhere(result.brain == result.brain.max())[0])
    result.maps["amplitude"]["tCr"][voxel] *= 1e-15
    result.maps["ratio"]["tNAA"][voxel] *= 1e15
    result.maps["molar"]["tNAA"][voxel] *= 1e3
    np.testing.assert_allclose(regional_values(result, {}, 0.6)["mean"], before, rtol=0.01)


def test_a_smooth_map_has_the_standard_error_of_its_own_uncertainty():
    result = made_up_result(GRID, noise=0)
    result.maps["sd"] = {name: 0.2 * values for name, values in result.maps["amplitude"].items()}
    row = molar(result).loc["brain"]
    assert row["voxel_error"] == pytest.approx(0.2 * row["mean"], rel=0.01)
    assert row["se"] == pytest.approx(row["voxel_error"] / row["voxels"] ** 0.5)


def test_an_error_that_voxels_share_does_not_average_out():
    result = made_up_result(GRID, noise=0)
    result.maps["sd"] = {name: 0.2 * values for name, values in result.maps["amplitude"].items()}
    alone, shared, one = (molar(replace(result, error_voxels={"tNAA": n})) for n in (1, 9, 1e6))
    regions = ["brain", "pure GM"]
    np.testing.assert_allclose(shared["se"][regions], 3 * alone["se"][regions], rtol=0.01)
    assert one.loc["brain", "se"] == pytest.approx(one.loc["brain", "voxel_error"])


def test_interpolated_voxels_add_nothing_to_counts_and_errors():
    result = made_up_result(GRID)
    whole, quarter = molar(result), molar(replace(result, independent_share=0.25))
    np.testing.assert_allclose(quarter["voxels"], whole["voxels"] / 4, atol=0.5)
    np.testing.assert_allclose(quarter["se"], 2 * whole["se"], rtol=0.05)
    assert list(quarter["map_voxels"]) == list(whole["voxels"])
