import tomllib
from pathlib import Path

import yaml
from packaging.requirements import Requirement

from mrsiflow import __version__
from mrsiflow.config.methods import METHODS

ROOT = Path(__file__).parents[1]


def test_the_conda_environment_pins_the_dependencies():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    required = [Requirement(line) for line in project["dependencies"]]
    assert all(pins[r.name] in r.specifier for r in required)
    environment = yaml.safe_load((ROOT / "envs/mrsiflow.yaml").read_text())
    assert environment["dependencies"][-1]["pip"] == [f"{r.name}=={pins[r.name]}" for r in required]


def test_every_method_has_its_script_and_page():
    for name in METHODS:
        assert (
            f"reconstruct.{name} " in (ROOT / f"workflow/scripts/reconstruct_{name}.py").read_text()
        )
        assert (ROOT / f"docs/reconstruct/{name}.md").exists()


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == __version__
