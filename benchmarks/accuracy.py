"""The tables of docs/accuracy.md: the whole pipeline against a known truth, and on a real scan.

    python benchmarks/accuracy.py [case ...] [--seed N] [--cores N] [--keep FOLDER] [--write]

Each case is simulated and processed by the `mrsiflow` command, as a user would do it, and only the
maps that it writes are scored. `slaser` is a real scan, and needs MRSIFLOW_REFERENCE_DATA.
"""

import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import nibabel as nib
import numpy as np
import yaml
from accuracy_scores import Maps, against_audit, against_fourier, against_truth
from measuring import parser, timed

PAGE = Path(__file__).parents[1] / "docs" / "accuracy.md"
MRSIFLOW = Path(sys.executable).with_name("mrsiflow")
ANATOMY = ("t1w", "gm", "wm", "csf")


@dataclass(frozen=True)
class Case:
    """A scan, and how it is processed."""

    simulated: str | None
    """A case of `mrsiflow simulate`, or None for the public sLASER scan."""
    methods: tuple[str, ...]
    settings: dict = field(default_factory=dict)
    moved_mm: float = 0
    """How far the anatomy lies from the head that was scanned, diagonally."""


# Fitting costs the most, so the output matrices are coarser than the methods' own default.
TWOFOLD = {"grid": [48, 48, 1]}
# The simulator's own lesion, so that the audit can be compared with it.
AUDITED = {"audit": True, "auditing": {"lesion_mm": [32], "factors": {"tNAA": 0.4}}}
CASES = {
    "cartesian": Case(
        "cartesian", ("fourier", "compartment", "bayes", "guided"), TWOFOLD | AUDITED
    ),
    "random": Case("random", ("fourier", "compartment", "guided"), TWOFOLD),
    "volume": Case("volume", ("fourier", "bayes", "guided"), {"grid": [32, 32, 12]}),
    "moved": Case("cartesian", ("bayes", "guided"), TWOFOLD, moved_mm=4),
    "uncorrected": Case(
        "cartesian", ("bayes", "guided"), TWOFOLD | {"motion_correction": False}, moved_mm=4
    ),
    "field-map": Case("cartesian", ("fourier", "overdiscrete", "spread"), AUDITED),
    "caipirinha": Case("caipirinha", ("fourier", "tikhonov")),
    "epsi": Case("epsi", ("fourier", "tikhonov")),
    "spiral": Case("spiral", ("fourier", "tikhonov", "sparse")),
    "hybrid": Case("hybrid", ("fourier", "subspace"), {"grid": [48, 56, 1]}),
    "slaser": Case(None, ("fourier", "compartment", "bayes", "guided", "subspace"), TWOFOLD),
}


def mrsiflow(*words):
    done = subprocess.run([MRSIFLOW, *map(str, words)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)


def write_scan(case, folder, seed):
    """Write the case's `samples.tsv` and `config.yaml`, and what they name."""
    config = folder / "config.yaml"
    if case.simulated:
        mrsiflow("simulate", case.simulated, folder, "--seed", seed)
        settings = yaml.safe_load(config.read_text())
    else:
        public = Path(os.environ["MRSIFLOW_REFERENCE_DATA"]).resolve() / "invivo-slaser"
        folder.mkdir(parents=True)
        row = f"01\t{public / 'mrsi.nii.gz'}\t{public / 'dseg.nii.gz'}\tslaser\n"
        (folder / "samples.tsv").write_text("subject\tmrsi\tdseg\tsequence\n" + row)
        settings = {}
    config.write_text(yaml.safe_dump(settings | case.settings | {"methods": list(case.methods)}))
    if case.moved_mm:
        for name in ANATOMY:
            move(folder / f"{name}.nii.gz", case.moved_mm * np.array([1, 1, 0]) / np.sqrt(2))


def move(path, offset_mm):
    image = nib.load(path)
    affine = nib.affines.from_matvec(np.eye(3), offset_mm) @ image.affine
    nib.save(nib.Nifti1Image(image.get_fdata(dtype=np.float32), affine), path)


def measure(name, folder, seed, cores):
    """Return the case's rows, each a mapping from column to text."""
    case, scan, results = CASES[name], folder / "scan", folder / "results"
    write_scan(case, scan, seed)
    audited = case.settings.get("audit", False)
    options = ("--config", scan / "config.yaml", "--cores", cores)
    last_rule = "audit" if audited else "quantify"
    mrsiflow("run", scan / "samples.tsv", results, *options, "--", "--until", last_rule)
    maps = {method: Maps(results, method) for method in case.methods}
    if case.simulated:
        scores = [against_truth, against_audit] if audited else [against_truth]
        reference = scan / "truth"
    else:
        scores, reference = [against_fourier], maps.pop("fourier")
    return [
        {"Case": f"`{name}`", "Method": f"`{method}`"} | score(found, reference)
        for score in scores
        for method, found in maps.items()
    ]


def tables(rows):
    """Return the rows as lines of Markdown, under the header line of their table."""
    found = {}
    for row in rows:
        found.setdefault(line(row), []).append(line(row.values()))
    return found


def line(cells):
    return f"| {' | '.join(cells)} |"


def replace_rows(page, name, header, rows):
    """Put a case's rows in place of its old ones, in whichever table with that header has them."""
    lines, above, old = page.read_text().splitlines(), None, []
    for number, text in enumerate(lines):
        if text.startswith("| Case |"):
            above = text
        elif above == header and text.startswith(f"| `{name}` |"):
            old.append(number)
    if not old:
        sys.exit(f"{page} has no row for `{name}` under\n{header}\nAdd one where it belongs.")
    lines[old[0] : old[-1] + 1] = rows
    page.write_text("\n".join(lines) + "\n")


def main():
    arguments = parser(__doc__)
    arguments.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; by default all")
    arguments.add_argument("--seed", type=int, default=0)
    arguments.add_argument("--cores", type=int, default=1)
    arguments.add_argument("--keep", type=Path, help="a new folder for the scans and results")
    arguments.add_argument("--write", action="store_true", help="update docs/accuracy.md")
    options = arguments.parse_args()
    if unknown := set(options.cases) - set(CASES):
        arguments.error(f"there is no case {', '.join(sorted(unknown))}")
    if options.keep and options.keep.exists():
        arguments.error(f"{options.keep} exists, and its results may be those of older code")
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.cases or CASES:
            if not CASES[name].simulated and "MRSIFLOW_REFERENCE_DATA" not in os.environ:
                print(f"`{name}` is skipped: MRSIFLOW_REFERENCE_DATA is not set.\n")
                continue
            folder = (options.keep or Path(scratch)) / name
            rows, seconds = timed(measure, name, folder, options.seed, options.cores)
            print(f"`{name}` took {seconds:.0f}.\n")
            for header, lines in tables(rows).items():
                rule = "|---" * (header.count("|") - 1) + "|"
                print(header, rule, *lines, "", sep="\n", flush=True)
                if options.write:
                    replace_rows(PAGE, name, header, lines)


if __name__ == "__main__":
    main()
