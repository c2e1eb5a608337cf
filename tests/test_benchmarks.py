from importlib import import_module
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "benchmarks"


@pytest.fixture(autouse=True)
def _on_path(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)


@pytest.mark.parametrize("name", sorted(path.stem for path in FOLDER.glob("*.py")))
def test_every_benchmark_imports_and_says_what_it_does(name):
    assert import_module(name).__doc__


def test_the_accuracy_page_has_rows_for_each_case_and_method():
    accuracy = import_module("accuracy")
    page = accuracy.PAGE.read_text()
    for name, case in accuracy.CASES.items():
        assert f"| `{name}` | `{case.methods[-1]}` |" in page


def test_new_figures_replace_only_their_own_rows(tmp_path):
    page = tmp_path / "page.md"
    other_table = "\n| Case | Verdict |\n| `a` | old |\n"
    page.write_text("| Case | Error |\n| `a` | 1 |\n| `a` | 2 |\n| `b` | 3 |\n" + other_table)
    import_module("accuracy").replace_rows(page, "a", "| Case | Error |", ["| `a` | 4 |"])
    assert page.read_text() == "| Case | Error |\n| `a` | 4 |\n| `b` | 3 |\n" + other_table
