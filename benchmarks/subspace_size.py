"""Time and peak memory of a whole run with `subspace` at the size of Zhao et al.

    python benchmarks/subspace_size.py [OTHER/bin/python]

That is a FID of 78 x 110 x 24 and spin echoes of 40 x 40 x 16 at two echo times, with 256 points
and one channel, on two cores. Another installation, such as an earlier release, reconstructs the
same files as a yardstick.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import in_fresh_process, parser, timed
from subspace_scans import PAPER, variants

from mrsiflow.simulate.cases import write_session


def run(python, scan, output, *more):
    """Return the `Seconds` of a run, and each step's own record."""
    command = [Path(python).with_name("mrsiflow"), "run", scan / "samples.tsv", output]
    command += ["--methods", "subspace", "--cores", "2", *more]
    _, seconds = timed(subprocess.run, command, check=True, stdout=subprocess.DEVNULL)
    records = sorted(output.glob("logs/*/*.json"), key=lambda file: file.stat().st_mtime)
    return seconds, {file.stem.rpartition("_")[2]: json.loads(file.read_text()) for file in records}


def main():
    arguments = parser(__doc__)
    arguments.add_argument("python", nargs="?", help="the other installation's interpreter")
    arguments.add_argument("--moved", action="store_true", help="with motion before the FID scan")
    options = arguments.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        scan, case = (
            Path(scratch, "scan"),
            variants(PAPER, 1)["moved" if options.moved else "plain"],
        )
        in_fresh_process(write_session, scan, *case)
        seconds, steps = run(sys.executable, scan, Path(scratch, "ours"))
        for name, record in steps.items():
            print(f"{name:14}{record['seconds']:6.0f} s{record['peak_mb'] / 1e3:6.1f} GB")
        print(f"whole run, report included: {seconds:.0f}", flush=True)
        if options.python:
            until = ("--", "--until", "reconstruct_subspace")
            _, other = run(options.python, scan, Path(scratch, "other"), *until)
            ours, theirs = (each["reconstruct"]["seconds"] for each in (steps, other))
            print(f"reconstruction: {ours:.0f} s against {theirs:.0f} s, or {ours / theirs:.2f}")


if __name__ == "__main__":
    main()
