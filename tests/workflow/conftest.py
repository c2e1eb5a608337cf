import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def call(*words, cwd=None):
    """Run a command of this environment, and check that it ends without a traceback."""
    command = [Path(sys.executable).with_name(words[0]), *map(str, words[1:])]
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=900)
    assert "Traceback" not in done.stdout + done.stderr, done.stderr
    return done


@pytest.fixture(scope="session")
def run():
    return call
