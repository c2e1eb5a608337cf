"""What release 0.1.0 stored opens whole, and survives another run."""

import json

import nibabel
import numpy as np
import pandas as pd
import pytest
import yaml

from mrsiflow import api
from mrsiflow.io.store import load

SCAN = "results/sub-01/mrs/sub-01_rec-fourier"
NOTES = "results/sub-01/my notes.txt"


def results(study):
    """The files that a user keeps, which are all but the caches."""
    files = (file.relative_to(study) for file in study.glob("results/**/*") if file.is_file())
    return sorted(file for file in files if not {"work", ".snakemake"} & set(file.parts))


def test_the_spectra_open(stored):
    (spectra,) = api.read_spectra(stored / f"{SCAN}_mrsi.nii")
    np.testing.assert_array_equal(spectra.fids, nibabel.load(stored / f"{SCAN}_mrsi.nii").dataobj)
    assert (spectra.timing.sequence, spectra.timing.echo_time) == ("press", 0.03)


def test_the_work_files_open(stored):
    work = {file.name: load(file, object) for file in stored.glob("results/work/*/*.h5")}
    assert len(work) == 9
    molar = nibabel.load(stored / f"{SCAN}_met-tNAA_desc-molar_mrsmap.nii.gz").get_fdata()
    quantified = work["sub-01_rec-fourier_quantified.h5"]
    np.testing.assert_allclose(quantified.maps["molar"]["tNAA"], molar, rtol=1e-6)


def test_running_again_loses_nothing(stored, study):
    (study / NOTES).write_text("mine")
    config = yaml.safe_load((study / "config.yaml").read_text())
    assert api.run(study / "samples.tsv", study / "results", config=config, cores=1) is True

    assert (study / NOTES).read_text() == "mine"
    for given in filter(lambda file: file.is_file(), stored.iterdir()):
        assert (study / given.name).read_bytes() == given.read_bytes()
    assert not set(results(stored)) - set(results(study))
    for name in results(stored):
        old, new = stored / name, study / name
        if name.suffix == ".tsv":
            before, after = (pd.read_csv(file, sep="\t") for file in (old, new))
            assert set(before) <= set(after), name
            assert len(after) or not len(before), name
        elif name.suffix == ".json" and "logs" not in name.parts:
            before, after = (json.loads(file.read_text()) for file in (old, new))
            # pybids cannot index a sidecar with keys such as `subject` at its top.
            assert set(before) <= {*after, *after.get("EntityColumns", ())}, name
        elif name.suffix in (".gz", ".nii"):
            before, after = nibabel.load(old), nibabel.load(new)
            assert after.shape == before.shape, name
            np.testing.assert_allclose(after.affine, before.affine, atol=1e-3)

    # A better fit may move the numbers, but not their units.
    for kind in ("amplitude", "ratio", "molar", "molal"):
        name = f"{SCAN}_met-tNAA_desc-{kind}_mrsmap.nii.gz"
        before, after = (nibabel.load(root / name).get_fdata() for root in (stored, study))
        assert np.nanmedian(after / before) == pytest.approx(1, abs=0.2), kind
    assert (study / f"{SCAN}_mrsi.nii").stat().st_mtime > (study / NOTES).stat().st_mtime
