"""The workflow's own figures: start-up, planning a large study, and surviving kills.

python benchmarks/workflow.py plan
python benchmarks/workflow.py kill OUT     # the demo, killed five times and restarted
python benchmarks/workflow.py compare A B  # the tables and maps of two output folders
"""

import argparse
import contextlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nibabel as nib
import numpy as np

from mrsiflow.simulate.cases import write_session
from mrsiflow.simulate.design import Protocol, Subject

MRSIFLOW = str(Path(sys.executable).with_name("mrsiflow"))


def seconds(*command):
    started = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - started


def plan():
    bare, shown = (
        min(seconds(*command) for _ in range(5))
        for command in ([sys.executable, "-c", ""], [MRSIFLOW, "--help"])
    )
    print(f"--help: {shown:.2f} s, {shown / bare:.1f} times Python's own start")
    with tempfile.TemporaryDirectory() as scratch:
        folder, times = Path(scratch), {}
        write_session(folder, Protocol(), Subject())
        for count in (125, 250, 500, 1000):
            rows = ["subject,mrsi,water,gm,wm,csf,sequence"]
            for index in range(count):
                link = folder / f"{count}-{index}"
                link.symlink_to(folder)
                names = ("mrsi.nii", "water.nii", "gm.nii.gz", "wm.nii.gz", "csf.nii.gz")
                rows.append(",".join([str(index), *(str(link / n) for n in names), "press"]))
            (folder / "many.csv").write_text("\n".join(rows))
            times[count] = seconds(MRSIFLOW, "run", folder / "many.csv", folder / "out", "-n")
            ratio = times[count] / times[125]
            print(f"dry run of {count} subjects: {times[count]:.1f} s, {ratio:.1f} times 125")


def kill(output):
    command, rng = [MRSIFLOW, "demo", str(output)], random.Random(0)
    for _ in range(5):
        delay = rng.uniform(3, 40)
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True) as run:
            time.sleep(delay)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)
        done = len(list(output.glob("work/**/*.h5")))
        print(f"after {delay:.1f} s: exit code {run.returncode}, {done} work files", flush=True)
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def compare(first, second):
    def same(name):
        if not (second / name).exists():
            return False
        if name.suffix == ".tsv":
            return (first / name).read_bytes() == (second / name).read_bytes()
        one, other = (np.asarray(nib.load(root / name).dataobj) for root in (first, second))
        return np.array_equal(one, other, equal_nan=True)

    for pattern in ("group/*.tsv", "sub-*/**/*.tsv", "sub-*/**/*.nii*"):
        names = [path.relative_to(first) for path in first.glob(pattern)]
        differing = [str(name) for name in names if not same(name)]
        print(f"{pattern}: {len(names) - len(differing)} of {len(names)} identical", *differing[:3])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    tasks = {"plan": plan, "kill": kill, "compare": compare}
    parser.add_argument("task", choices=tasks)
    parser.add_argument("folders", nargs="*", type=Path)
    arguments = parser.parse_args()
    tasks[arguments.task](*arguments.folders)
