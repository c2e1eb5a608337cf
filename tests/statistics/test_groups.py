import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.multitest import multipletests

from mrsiflow.config.statistics import StatisticsSettings
from mrsiflow.errors import InputError
from mrsiflow.statistics.design_matrix import effects_of
from mrsiflow.statistics.groups import compare_groups, effect_tests, outcomes_of


def sheet(count=16, **columns):
    labels = {"subject": range(count), "session": "", "group": np.resize(["ad", "control"], count)}
    return pd.DataFrame(labels | columns).astype(str)


def compare(covariates, values, **settings):
    """`values` is (region, scan)."""
    labels = {"method": "fourier", "metabolite": "tNAA", "measure": "ratio"}
    outcomes = pd.concat(
        covariates[["subject", "session"]].assign(region=f"r{index}", mean=row, **labels)
        for index, row in enumerate(np.atleast_2d(values))
    )
    return compare_groups(outcomes, covariates, StatisticsSettings(**settings))


def test_a_group_column_is_tested_against_its_controls_and_a_planted_effect_found(rng):
    values = rng.normal(size=(6, 16))
    values[2, ::2] -= 3
    table = compare(sheet(), values)
    expected = stats.ttest_ind(values[:, ::2], values[:, 1::2], axis=1)
    assert set(table["contrast"]) == {"ad vs control"}
    np.testing.assert_allclose(table["p"], expected.pvalue)
    np.testing.assert_allclose(table[["ci_low", "ci_high"]].T, expected.confidence_interval())
    np.testing.assert_allclose(table["effect_size"], expected.statistic / 2)
    np.testing.assert_allclose(table["q"], multipletests(expected.pvalue, method="fdr_bh")[1])
    assert list(table["region"][table["q"] < 0.05]) == ["r2"]


def test_an_interaction_agrees_with_statsmodels_and_skips_incomplete_scans(rng):
    covariates, values = sheet(20, age=rng.integers(20, 80, 20)), rng.normal(size=20)
    covariates.loc[3, "age"], values[4] = "", np.nan
    table = compare(covariates, values, formula="Group * age", reference_levels={"group": "ad"})
    age = pd.to_numeric(covariates["age"])
    expected = ols("y ~ group * age", covariates.assign(age=age - age.mean(), y=values)).fit()
    assert list(table["term"]) == ["group", "age", "group:age"]
    assert set(table["subjects"]) == {18}
    np.testing.assert_allclose(table["estimate"], expected.params[1:])
    np.testing.assert_allclose(table["p"], expected.pvalues[1:])


def test_false_positive_rate_over_a_thousand_studies_with_uneven_sessions():
    subjects = np.repeat(np.arange(14), np.resize([1, 2, 3], 14))
    first = np.diff(subjects, prepend=-1)
    groups = np.where(subjects < 6, "a", "b")
    covariates = pd.DataFrame({"group": groups, "session": np.where(first, "pre", "post")})
    effects = effects_of("group + session", covariates, {})
    found = []
    for rng in map(np.random.default_rng, range(1000)):
        values = 1.5 * rng.normal(size=14)[subjects] + rng.normal(size=len(subjects))
        found.append([test["p"] < 0.05 for test in effect_tests(values, effects, subjects, 3)])
    np.testing.assert_allclose(np.mean(found, axis=0), 0.05, atol=0.02)


def test_a_small_group_gets_a_note_and_the_others_a_test(rng):
    table = compare(sheet(group=[0] * 7 + [1] * 7 + [2] * 2), rng.normal(size=16))
    assert list(table["contrast"]) == ["1 vs 0", "2 vs 0"]
    assert list(table["p"].notna()) == [True, False]
    assert "smallest group has 2" in table["note"][1]


def test_sessions_do_not_count_as_subjects(rng):
    covariates = sheet(subject=np.resize(range(4), 16), session=np.repeat(range(4), 4))
    assert "smallest group has 2" in compare(covariates, rng.normal(size=16))["note"][0]


@pytest.mark.parametrize(
    ("formula", "values", "note"),
    [
        ("group + site", np.arange(16), "confounded"),
        ("group", np.ones(16), "do not scatter"),
        ("group", np.full(16, np.nan), "Too few"),
        ("dose", np.arange(16), "does not vary"),
    ],
)
def test_what_cannot_be_tested_says_why(formula, values, note):
    table = compare(sheet(site=np.resize(["x", "y"], 16), dose=5), values, formula=formula)
    assert table["p"].isna().all()
    assert table["note"].str.contains(note).all()


def test_without_a_group_or_a_formula_nothing_is_tested(rng):
    assert compare(sheet().drop(columns="group"), rng.normal(size=16)).empty


@pytest.mark.parametrize("formula", ["print(1)", "age ** 2", "tNAA ~ group", "group +", "a; b"])
def test_a_formula_holds_only_names(formula):
    with pytest.raises(ValidationError, match="is not a column name"):
        StatisticsSettings(formula=formula)


@pytest.mark.parametrize(
    ("settings", "hint"),
    [({"formula": "agee"}, "group"), ({"reference_levels": {"group": "hc"}}, "ad, control")],
)
def test_unknown_names_are_refused_with_the_known_ones(settings, hint):
    with pytest.raises(InputError, match=hint):
        compare(sheet(), np.arange(16), **settings)


def test_ratios_are_compared_unless_every_scan_has_water():
    rows = sheet(2).merge(pd.DataFrame({"measure": ["ratio", "molar"]}), how="cross")
    rows = rows.assign(method="fourier", metabolite="tNAA")
    assert set(outcomes_of(rows, StatisticsSettings())["measure"]) == {"molar"}
    assert set(outcomes_of(rows[:-1], StatisticsSettings())["measure"]) == {"ratio"}
