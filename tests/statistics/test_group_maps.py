import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from nibabel.affines import apply_affine
from scipy import ndimage, stats

from mrsiflow.config.statistics import StatisticsSettings
from mrsiflow.statistics.design_matrix import effects_of
from mrsiflow.statistics.group_maps import GRID, Stack, describe, map_effect

SHAPE = (10, 10, 3)
VOXELS = np.argwhere(np.ones(SHAPE)) + 15
SETTINGS = StatisticsSettings(permutations=199, cluster_forming_p=0.02)


def sheet(subjects, sessions=1):
    rows = [
        (n, ["control", "patient"][n % 2], str(visit), str(20 + n * 7 % 31 + 8 * (n % 2)))
        for n in range(subjects)
        for visit in range(sessions)
    ]
    return pd.DataFrame(rows, columns=["subject", "group", "session", "age"])


def study(scans, rng):
    """Smooth noise that a subject's scans mostly share. Patients' scans cover less."""

    def noise(count):
        smooth = ndimage.gaussian_filter(rng.normal(size=(count, *SHAPE)), (0, 1, 1, 1))
        return smooth.reshape(count, -1) / smooth.std()

    subjects, patient = scans["subject"].to_numpy(), (scans["group"] == "patient").to_numpy()
    grey = 0.5 + 0.1 * noise(len(scans)) - 0.05 * patient[:, None]
    values = 10 + noise(subjects.max() + 1)[subjects] + 0.5 * noise(len(scans)) + 8 * grey
    values += 0.05 * scans["age"].to_numpy(float)[:, None]
    values[noise(len(scans)) > 1.3 - 0.6 * patient[:, None]] = np.nan
    return Stack(VOXELS, {"tNAA": values}, grey)


def run(stack, scans, formula, term, seed=0):
    effects = effects_of(formula, scans, {})
    tested = next(effect for effect in effects if effect.term == term)
    return map_effect(stack, tested, effects, scans["subject"].to_numpy(), SETTINGS, seed)


@pytest.mark.parametrize(
    ("sessions", "formula", "term", "theirs"),
    [
        (1, "group + age", "group", "group + age + grey"),
        (2, "group * session", "group:session", "C(subject) + session + grey + both"),
        (3, "group + session + age", "session", "C(subject) + session + grey"),
    ],
)
def test_each_voxel_agrees_with_statsmodels(rng, sessions, formula, term, theirs):
    scans = sheet(20, sessions)
    stack = study(scans, rng)
    images = run(stack, scans, formula, term).images["tNAA"]
    table = scans.astype({"age": float}).eval("both = (group == 'patient') * (session == '1') * 1")
    name = {"group": "group[T.patient]", "session": "session[T.1]"}.get(term, "both")
    tested = np.flatnonzero(np.isfinite(images["z"][tuple(VOXELS.T)]))
    assert len(tested) > 150
    for index in tested[::40]:
        data = table.assign(y=stack.maps["tNAA"][:, index], grey=stack.grey[:, index]).dropna()
        fit, voxel = smf.ols(f"y ~ {theirs}", data).fit(), tuple(VOXELS[index])
        assert images["effect"][voxel] == pytest.approx(fit.params[name], abs=1e-3)
        assert 2 * stats.norm.sf(abs(images["z"][voxel])) == pytest.approx(fit.pvalues[name], 0.01)


@pytest.mark.parametrize("term", ["group", "group:session"])
def test_with_no_effect_few_studies_show_a_cluster(rng, term):
    scans = sheet(16, 2).drop([3, 9, 10]).reset_index(drop=True)
    found = [
        bool(run(study(scans, rng), scans, "group * session + age", term, seed).clusters)
        for seed in range(60)
    ]
    assert sum(found) <= 7


def test_an_effect_is_found_in_its_place(rng):
    scans = sheet(24)
    stack, centre = study(scans, rng), np.array([18, 21, 16])
    near = np.linalg.norm(VOXELS - centre, axis=1) < 2.5
    stack.maps["tNAA"][np.ix_(scans["group"] == "patient", near)] -= 4
    (cluster,) = run(stack, scans, "group + age", "group").clusters
    place = [cluster[axis] for axis in "xyz"]
    assert np.linalg.norm(place - apply_affine(GRID.affine, centre)) < 3
    assert cluster["estimate"] == pytest.approx(-4, abs=1)


@pytest.mark.parametrize(
    ("subjects", "formula", "note"),
    [(4, "group", "enough"), (6, "group", "few subjects"), (12, "group + twin", "confounded")],
)
def test_a_design_that_can_show_nothing_says_so(rng, subjects, formula, note):
    scans = sheet(subjects).eval("twin = group")
    result = run(study(scans, rng), scans, formula, "group")
    assert note in result.note
    assert not result.clusters


def test_a_subject_counts_once_in_the_mean():
    values = np.array([[1.0], [3.0], [8.0], [np.nan]])
    images = describe(Stack(VOXELS[:1], {"tNAA": values}, values), np.array([0, 0, 1, 2]))["tNAA"]
    found = [images[key][tuple(VOXELS[0])] for key in ("mean", "sd", "coverage")]
    assert found == pytest.approx([5, np.sqrt(18), 2])
