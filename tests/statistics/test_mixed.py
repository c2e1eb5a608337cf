import numpy as np
import pytest
from scipy import stats
from statsmodels.regression.mixed_linear_model import MixedLM

from mrsiflow.statistics.mixed_model import fit_mixed_model


def test_unbalanced_sessions_agree_with_statsmodels(rng):
    subjects = rng.permutation(np.repeat(np.arange(30), rng.integers(1, 4, 30)))
    design = np.column_stack([np.ones(len(subjects)), subjects % 2, rng.normal(size=len(subjects))])
    values = design @ [5, 1, 0.5] + 2 * rng.normal(size=30)[subjects] + rng.normal(size=len(design))
    ours, theirs = (
        fit_mixed_model(design, values, subjects),
        MixedLM(values, design, subjects).fit(),
    )
    np.testing.assert_allclose(ours.coefficients, theirs.fe_params, rtol=1e-3)
    np.testing.assert_allclose(ours.errors, theirs.bse_fe, rtol=0.02)
    assert ours.total_sd**2 == pytest.approx(theirs.scale + theirs.cov_re[0, 0], rel=1e-3)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_balanced_sessions_give_the_two_sample_and_the_paired_t_test(rng, scale):
    values = scale * (3 * rng.normal(size=(10, 1)) + rng.normal(size=(10, 2)))
    subjects, sessions = np.indices(values.shape).reshape(2, -1)
    design = np.column_stack([np.ones(20), subjects >= 5, sessions])
    fit = fit_mixed_model(design, values.ravel(), subjects)
    between = stats.ttest_ind(values[5:].mean(axis=1), values[:5].mean(axis=1))
    within = stats.ttest_rel(values[:, 1], values[:, 0])
    expected = [between.statistic, within.statistic]
    np.testing.assert_allclose((fit.coefficients / fit.errors)[1:], expected, rtol=1e-4)
    np.testing.assert_allclose(fit.degrees_of_freedom[1:], [8, 9], rtol=1e-4)


def test_one_scan_each_is_ordinary_regression(rng):
    x, y = rng.normal(size=(2, 12))
    fit = fit_mixed_model(np.column_stack([np.ones(12), x]), y, np.arange(12))
    line = stats.linregress(x, y)
    found = fit.coefficients[1], fit.errors[1], fit.degrees_of_freedom[1]
    np.testing.assert_allclose(found, [line.slope, line.stderr, 10])
