import logging
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from mrsiflow.parallel import use_threads

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_make_parametrize_id(val, argname):
    """Keep file contents out of ids: a timestamp in them would differ from worker to worker."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    """Tests run side by side, and BLAS threads that wait for a core double their time."""
    with use_threads(1):
        yield


@pytest.fixture(autouse=True)
def only_warnings():
    """A job that ran in an earlier test leaves the library's log at a lower level."""
    logging.getLogger("mrsiflow").setLevel(logging.NOTSET)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("MRSIFLOW_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("MRSIFLOW_REFERENCE_DATA does not name the folder of outside data")
    return Path(folder).resolve()
