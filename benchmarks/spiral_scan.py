"""The scan that the spiral benchmarks share: a folder of the user's, or a simulated one."""

import argparse
import csv
import tempfile
from pathlib import Path

from mrsiflow.basis.make import make_basis
from mrsiflow.config.study import Config
from mrsiflow.data import Preprocessed
from mrsiflow.io.store import load
from mrsiflow.preprocess.chain import preprocess
from mrsiflow.preprocess.ingest import ingest
from mrsiflow.priors.assemble import IMAGES, assemble_priors
from mrsiflow.simulate.cases import write_session
from mrsiflow.simulate.design import SPIN_ECHO, Protocol, Subject

# The matrix, field of view and coils of Bhave et al., in a poor shim.
PROTOCOL = Protocol(
    matrix=(60, 60, 1),
    field_of_view=(240, 240, 10),
    timing=SPIN_ECHO,
    sampling="spiral",
    coils=12,
    snr=5,
    lipid=100,
)
SUBJECT = Subject(field_sd_hz=12)


def parser(description):
    found = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    found.add_argument("--input", type=Path, help="a folder with samples.tsv, or a Preprocessed")
    found.add_argument("--threads", type=int, default=2)
    return found


def prepare(source):
    """Return the first scan of `source`, preprocessed with the default settings."""
    if source is None:
        with tempfile.TemporaryDirectory() as folder:
            write_session(Path(folder), PROTOCOL, SUBJECT)
            return prepare(Path(folder))
    if source.is_file():
        return load(source, Preprocessed)
    with (source / "samples.tsv").open() as sheet:
        row = next(csv.DictReader(sheet, delimiter="\t"))
    config, files = Config(), {key: source / value for key, value in row.items() if value}
    measurement = ingest(files["mrsi"], files.get("water"), None, row["sequence"], config.ingest)
    basis = make_basis(measurement.echoes[0].timing, None, config.basis)
    images = {key: path for key, path in files.items() if key in IMAGES}
    priors = assemble_priors(measurement, (basis,), images, config.priors)
    return preprocess(measurement, priors, config.preprocess)
