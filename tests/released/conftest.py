"""What release 0.1.0 left on a user's disk. These tests and their data are never adapted."""

import sys
import tarfile
from pathlib import Path

import pytest

HERE = Path(__file__).parent


def unpack(folder):
    with tarfile.open(HERE / "study.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    places = {"@STUDY@": folder, "@PYTHON@": sys.prefix, "@WORKFLOW@": HERE.parents[1]}
    for file in [*folder.rglob("*.json"), *folder.glob("results/.snakemake/metadata/*")]:
        text = stored = file.read_text()
        for mark, place in places.items():
            text = text.replace(mark, str(place))
        if text != stored:
            file.write_text(text)
    return folder


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """The study, to read only."""
    return unpack(tmp_path_factory.mktemp("stored"))


@pytest.fixture
def study(tmp_path):
    """The study, to run again."""
    return unpack(tmp_path)
