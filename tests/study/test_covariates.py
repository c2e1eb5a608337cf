import pandas as pd
import pytest

from mrsiflow.config.statistics import StatisticsSettings
from mrsiflow.errors import InputError
from mrsiflow.io.config_file import read_config_file
from mrsiflow.statistics.design_matrix import effects_of
from mrsiflow.study.covariates import read_as_meant
from mrsiflow.study.sheet import Sample


def read(column, cells, **settings):
    samples = [
        Sample(f"0{n}", "", {}, covariates={column: cell})
        for n, cell in enumerate(cells.split("|"))
    ]
    found = read_as_meant(samples, StatisticsSettings(**{"formula": column} | settings))
    notes = " ".join(note for sample in found for note in sample.warnings)
    return "|".join(sample.covariates[column] for sample in found), notes


@pytest.mark.parametrize(
    ("column", "typed", "meant"),
    [
        ("group", "control|Control|Control|patient", "Control|Control|Control|patient"),
        ("group", "mild AD|Mild_AD|mild\u00a0ad", "mild AD|mild AD|mild AD"),
        ("group", "1|01|1.0|2", "1|1|1|2"),
        ("sex", "F|female|M|m", "F|F|M|M"),
        ("age", "35|40 y|52years|41,5 y|?|", "35|40|52|41.5||"),
        ("age", "35 y|40 y", "35|40"),
        ("weight_kg", "70|81 kg", "70|81"),
        ("scanned", "2024-03-01|25/03/2024|01/04/2024", "2024-03-01|2024-03-25|2024-04-01"),
        ("scanned", "1.3.2024|1 Mar 2024", "2024-03-01|2024-03-01"),
    ],
)
def test_cells_are_read_as_meant_and_each_change_is_told(column, typed, meant):
    cells, notes = read(column, typed)
    assert cells == meant
    for before, after in zip(typed.split("|"), meant.split("|"), strict=True):
        assert (f"'{before}' is read as" in notes) == (before != after) or before in meant


@pytest.mark.parametrize(
    ("column", "typed"),
    [("genotype", "AA|Aa|aa"), ("blood", "A+|A-|0+"), ("field", "3T|7T|3T"), ("dose", "-1|1|1.5")],
)
def test_cells_that_differ_in_meaning_stay(column, typed):
    assert read(column, typed) == (typed, "")


@pytest.mark.parametrize(
    ("column", "typed"),
    [
        ("age", "35|6 months|50"),
        ("age", "35|89+|50"),
        ("score", "12|l4|17|9"),
        ("scanned", "2024-03-01|01/02/2024"),
    ],
)
def test_an_unclear_cell_is_named_if_the_model_uses_it(column, typed):
    with pytest.raises(InputError, match="of sub-01 is not a") as caught:
        read(column, typed)
    assert typed.split("|")[1] in str(caught.value)
    assert read(column, typed, formula=None)[0] == typed


def test_doubtful_levels_are_named():
    assert "'Controls' and 'Control'" in read("group", "Control|Control|Controls")[1]
    assert "Because of 'B'" in read("site", "1|1|2|2|B")[1]
    assert read("site", "1|2|B", reference_levels={"site": "1"})[0] == "1|2|B"


def test_sessions_keep_their_names_but_count_as_one_level():
    labels = [("01", "pre"), ("01", "V2"), ("02", "Pre"), ("02", "v02")]
    samples = read_as_meant([Sample(*pair, {}) for pair in labels], StatisticsSettings())
    assert [(sample.subject, sample.session) for sample in samples] == labels
    assert "'Pre' counts as 'pre'" in samples[2].warnings[0]
    table = pd.DataFrame(labels, columns=["subject", "session"])
    (effect,) = effects_of("session", table, {"session": "PRE"})
    assert (effect.contrast, effect.values.tolist()) == ("V2 vs pre", [0, 1, 0, 1])


def test_no_break_spaces_in_a_config_are_spaces(tmp_path):
    text = "statistics:\n\u00a0\u00a0formula:\u00a0group\u202f+ age\u200b\nseed: 3\u00a0\n"
    (tmp_path / "a.yaml").write_text(text, encoding="utf-8")
    expected = {"statistics": {"formula": "group + age"}, "seed": 3}
    assert read_config_file(tmp_path / "a.yaml") == expected
