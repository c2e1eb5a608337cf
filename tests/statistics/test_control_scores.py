import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from mrsiflow.statistics.control_scores import Cohort, control_scores


def study(controls, patients=2, voxels=4000):
    """Values that fall with age and rise with grey matter, with a tenth of them missing."""
    rng, scans = np.random.default_rng(controls), np.arange(controls + patients)
    ages, grey = rng.uniform(20, 80, len(scans)), rng.random((len(scans), voxels))
    values = 10 - 0.03 * ages[:, None] + 2 * grey + rng.normal(0, 0.3, grey.shape)
    values[rng.random(grey.shape) < 0.1] = np.nan
    return values, grey, Cohort(scans, scans < controls, ages)


@pytest.mark.parametrize("controls", [5, 20])
def test_healthy_scans_are_calibrated_however_few_the_controls(controls):
    z = control_scores(*study(controls))
    for scores in z:
        assert np.mean(np.abs(scores[np.isfinite(scores)]) > 2) == pytest.approx(0.046, abs=0.015)


def test_a_score_is_statsmodels_prediction_as_a_normal_deviate():
    values, grey, cohort = study(9, voxels=1)
    values = np.nan_to_num(values, nan=9.0)
    fit = sm.OLS(values[:9, 0], sm.add_constant(cohort.ages[:9])).fit()
    predicted = fit.get_prediction([1, cohort.ages[9]])
    t = (values[9, 0] - predicted.predicted_mean) / predicted.se_obs
    expected = stats.norm.ppf(stats.t.cdf(t, 7))
    assert control_scores(values, 0 * grey, cohort)[9] == pytest.approx(expected, rel=1e-4)


def test_repeats_add_no_controls_and_a_missing_age_still_gets_a_score():
    values, grey, cohort = study(6)
    cohort.ages[-1] = np.nan
    once = control_scores(values, 0 * grey, cohort)
    assert np.isfinite(once[-1]).mean() > 0.85
    again = np.r_[:8, :6]
    twice = Cohort(*(part[again] for part in vars(cohort).values()))
    np.testing.assert_allclose(
        control_scores(values[again], 0 * grey[again], twice)[:8], once, 1e-3
    )
    assert np.isnan(control_scores(*study(3))).all()
