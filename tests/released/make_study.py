"""Write `study.tar.xz` and `commands.json`. Run it with the release that they stand for.

    python tests/released/make_study.py

The archive holds a sheet, configs, scans and the results that release 0.1.0 (commit 3c30ed4) made
of them. Absolute paths in it are replaced by `@STUDY@`, `@WORKFLOW@` and `@PYTHON@`.
"""

import json
import re
import shutil
import sys
import tarfile
import tempfile
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np

import mrsiflow
from mrsiflow.cli import build_parser, main
from mrsiflow.simulate.cases import write_session
from mrsiflow.simulate.design import PRESS, Protocol, Subject

HERE = Path(__file__).parent
PROTOCOL = Protocol(
    matrix=(5, 5, 1), timing=replace(PRESS, points=256, dwell=1e-3), lipid=0, snr=100
)
SHEET = """\
subject\tmrsi\twater\tsequence\tdseg\tgroup\tage
01\tmrsi.nii\twater.nii\tpress\tdseg.nii.gz\tcontrol\t30
"""
CONFIG = """\
methods: [fourier]
audit: true
relaxation_correction: false
priors:
  tissue_voxel_mm: 4
preprocess:
  filter: hamming
"""


def write_inputs(study, scratch):
    write_session(scratch / "scan", PROTOCOL, Subject(field_sd_hz=1), kspace=False)
    for name in ("mrsi.nii", "water.nii"):
        shutil.copy(scratch / "scan" / name, study)
    maps = [nibabel.load(scratch / f"scan/{name}.nii.gz") for name in ("csf", "gm", "wm")]
    coarse = [image.slicer[::3, ::3, ::3] for image in maps]
    fractions = np.stack([image.get_fdata() for image in coarse])
    labels = (1 + fractions.argmax(axis=0)) * (fractions.sum(axis=0) > 0.5)
    nibabel.Nifti1Image(labels.astype("u1"), coarse[0].affine).to_filename(study / "dseg.nii.gz")
    (study / "samples.tsv").write_text(SHEET)
    (study / "config.yaml").write_text(CONFIG)
    (scratch / "few.yaml").write_text("basis: {metabolites: [NAA, Cr, GPC, Glu, Ins]}")
    options = (
        "--sequence",
        "press",
        "--like",
        study / "mrsi.nii",
        "--config",
        scratch / "few.yaml",
    )
    main(list(map(str, ("basis", study / "press.basis", *options))))
    main(["init", str(scratch / "init")])
    template = (scratch / "init/config.yaml").read_text().partition("\n")[2]
    (study / "every_setting.yaml").write_text(re.sub(r"(?m)^# ?", "", template))


def write_results(study):
    def run(*words):
        assert main([*map(str, words), "--config", str(study / "config.yaml")]) == 0

    run("run", study / "samples.tsv", study / "results", "--cores", 1)
    scan = ("--sequence", "press", "--water", study / "water.nii")
    run("fit", study / "mrsi.nii", study / "fit", *scan)
    run("export", study / "mrsi.nii", study / "export", *scan)
    for file in [*study.glob("fit/*mrsmap*"), *study.glob("export/*")]:
        file.write_text("")  # Only their names are compared.
    shutil.rmtree(study / "results/.snakemake/log")
    (study / "results/logs/snakemake.log").write_text("")  # It names the host.


def hide_paths(study):
    places = {
        "@STUDY@": study,
        "@PYTHON@": sys.prefix,
        "@WORKFLOW@": Path(mrsiflow.__file__).parents[2],
    }
    for file in filter(Path.is_file, study.rglob("*")):
        content = file.read_bytes()
        for mark, place in places.items():
            content = content.replace(str(place).encode(), mark.encode())
        file.write_bytes(content)


def commands():
    parsers = build_parser()._subparsers._group_actions[0].choices
    return {
        name: {
            "positionals": [a.metavar for a in parser._actions if not a.option_strings],
            "flags": [flag for a in parser._actions for flag in a.option_strings],
        }
        for name, parser in parsers.items()
    }


def anonymous(member):
    member.uname = member.gname = ""
    return member


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        study = Path(scratch, "study")
        study.mkdir()
        write_inputs(study, Path(scratch))
        write_results(study)
        hide_paths(study)
        with tarfile.open(HERE / "study.tar.xz", "w:xz") as archive:
            archive.add(study, ".", filter=anonymous)
    lines = (f' "{name}": {json.dumps(entry)}' for name, entry in commands().items())
    (HERE / "commands.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
