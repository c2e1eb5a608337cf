import json

import numpy as np
import pandas as pd
from hypothesis import example, given
from hypothesis import strategies as st

from mrsiflow.io.tables import read_table, write_table


def test_table_has_the_described_columns_and_a_sidecar(tmp_path):
    table = pd.DataFrame({"value": [1 / 3, np.nan], "subject": ["01", "02"], "other": [1, 2]})
    write_table(tmp_path / "t.tsv", table, {"subject": "Label", "value": "Mean"}, Formula="age")
    assert (tmp_path / "t.tsv").read_text() == "subject\tvalue\n01\t0.333333\n02\tn/a\n"
    sidecar = json.loads((tmp_path / "t.json").read_text())
    assert (sidecar["value"], sidecar["Formula"]) == ({"Description": "Mean"}, "age")


def test_formulas_are_defused_and_numbers_left_alone(tmp_path):
    cells = ["=1+1", "@SUM(A1)", "+cmd", " =2", "-3.5", "plain"]
    write_table(tmp_path / "t.tsv", pd.DataFrame({"=x": cells}), {"=x": "Covariate"})
    lines = (tmp_path / "t.tsv").read_text().splitlines()
    assert lines == ["'=x", "'=1+1", "'@SUM(A1)", "'+cmd", "' =2", "-3.5", "plain"]


@given(st.lists(st.text("'\"=+-@01a \t\né", max_size=5), min_size=1, max_size=4))
@example(["'=1", "007", "'-1"])
def test_text_comes_back_as_written(tmp_path_factory, cells):
    path = tmp_path_factory.mktemp("table") / "t.tsv"
    write_table(path, pd.DataFrame({"text": cells, "n": 1}), {"text": "", "n": ""})
    assert list(read_table(path, text=["text"])["text"]) == cells
