import threading

import numpy as np
import pytest
import scipy.fft
from threadpoolctl import threadpool_info

from mrsiflow.launch.job_log import job
from mrsiflow.parallel import map_chunks, thread_count


def budgets(_=None):
    """The threads of chunked loops, of FFTs, and of every BLAS that is loaded."""
    blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {thread_count(), scipy.fft.get_workers(), *blas}


@pytest.mark.parametrize("threads", [1, 2])
def test_blas_and_ffts_obey_the_rules_threads(tmp_path, threads):
    before = budgets()
    with job(tmp_path / "rule.log", threads):
        assert budgets() == {threads}
        assert map_chunks(budgets, 4, 1) == [{1}] * 4
        assert len(set(map_chunks(lambda _: threading.get_ident(), 50, 1))) <= threads
        parts = map_chunks(lambda chunk: np.arange(10)[chunk], 10, 3)
    assert np.concatenate(parts).tolist() == list(range(10))
    assert budgets() == before
