"""What the benchmarks share: their command line, clocks and peak memory.

Only the standard library is imported, so that a timed process pays nothing for it.
"""

import argparse
import multiprocessing
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from resource import RUSAGE_CHILDREN, RUSAGE_SELF, getrusage
from typing import NamedTuple


class Seconds(NamedTuple):
    """A duration. `cpu` is over all threads, and the child processes that have ended."""

    wall: float
    cpu: float

    def __format__(self, spec):
        """Write both, each in the given format."""
        return f"{self.wall:{spec}} s ({self.cpu:{spec}} s of processor)"


def parser(docstring):
    """Return a parser whose help is the benchmark's docstring."""
    return argparse.ArgumentParser(
        description=docstring, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def timed(function, *arguments, **keywords):
    """Return the result of a call, and its `Seconds`."""
    start = _now()
    result = function(*arguments, **keywords)
    end = _now()
    return result, Seconds(end.wall - start.wall, end.cpu - start.cpu)


def best_of(repeats, function, *arguments, **keywords):
    """Return the shortest `Seconds` of a few calls."""
    walls, cpus = zip(
        *(timed(function, *arguments, **keywords)[1] for _ in range(repeats)), strict=True
    )
    return Seconds(min(walls), min(cpus))


def in_fresh_process(function, *arguments):
    """Call `function` in a new interpreter, which first imports the benchmark again."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_gigabytes():
    """Return the most memory that this process has held, in units of 1e9 bytes."""
    if sys.platform == "darwin":
        return getrusage(RUSAGE_SELF).ru_maxrss / 1e9
    # On Linux, a process inherits `ru_maxrss` from the one that started it.
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e9


def _now():
    children = getrusage(RUSAGE_CHILDREN)
    return Seconds(time.perf_counter(), time.process_time() + children.ru_utime + children.ru_stime)
