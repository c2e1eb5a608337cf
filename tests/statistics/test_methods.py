import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import anderson_statistic

from mrsiflow.config.statistics import StatisticsSettings
from mrsiflow.statistics.method_comparison import compare_subjects, compare_voxels, pair_methods
from mrsiflow.statistics.paired_test import anderson_darling, paired_test
from tests.results import made_up_result
from tests.support import slab

SETTINGS = StatisticsSettings()


def test_anderson_darling_agrees_with_statsmodels_and_has_its_level(rng):
    samples = rng.normal(size=(2000, 20))
    found = np.array([anderson_darling(sample) for sample in samples])
    expected = anderson_statistic(samples[0]) * (1 + 0.75 / 20 + 2.25 / 400)
    assert found[0] == pytest.approx(expected)
    assert np.mean(found > 0.752) == pytest.approx(0.05, abs=0.015)


def test_normal_differences_get_the_t_test_and_skewed_ones_wilcoxon():
    normal = stats.norm.ppf(np.linspace(0.01, 0.99, 60), loc=0.2)
    skewed = np.exp(normal) - 1
    first, second = (paired_test(each, 8, "voxels") for each in (normal, skewed))
    assert (first["test"], first["p"]) == ("paired t", stats.ttest_1samp(normal, 0).pvalue)
    assert (second["test"], second["p"]) == ("Wilcoxon", stats.wilcoxon(skewed).pvalue)
    assert "p" not in paired_test(np.zeros(20), 8, "voxels")


def test_methods_on_different_grids_are_compared_on_the_coarser():
    fine, coarse = made_up_result(slab((48, 48, 1)), 1, snr=40), made_up_result(slab((20, 20, 1)))
    pairings = pair_methods({"bayes": fine, "fourier": coarse}, SETTINGS)
    table = compare_voxels(pairings, SETTINGS, seed=0).set_index("quantity")
    assert [(p.method, p.reference, p.grid.shape) for p in pairings] == [
        ("bayes", "fourier", (20, 20, 1))
    ]
    ratios = table["ratio_median"][["snr", "fwhm", "tNAA_crlb"]]
    np.testing.assert_allclose(ratios, [2, 1, 0.5], rtol=0.03)
    assert table["p"]["snr"] < 1e-10
    assert table["sampled"]["snr"] == 100 < table["voxels"]["snr"]
    again, other = (compare_voxels(pairings, SETTINGS, seed)["p"] for seed in (0, 1))
    assert list(table["p"]) == list(again) != list(other)


def test_across_subjects_each_counts_once():
    pair = {"method": "bayes", "reference": "fourier", "quantity": "snr", "reference_value": 10.0}
    scans = pd.DataFrame({"subject": list("aabc"), "value": [11, 13, 15, 11], **pair})
    row = compare_subjects(scans, SETTINGS).iloc[0]
    assert row["subjects"] == 3
    assert row["p"] == pytest.approx(stats.ttest_rel([12, 15, 11], [10] * 3).pvalue)
    assert "Too few subjects" in compare_subjects(scans[:3], SETTINGS)["note"][0]
