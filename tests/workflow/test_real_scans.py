import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from mrsiflow.cli import main
from mrsiflow.data import Quantified
from mrsiflow.io.store import load


def test_in_vivo_mrsi_agrees_with_lcmodel(reference_data, tmp_path, run):
    folder = reference_data / "invivo-slaser"
    assert run("mrsiflow", "run", folder / "samples.tsv", tmp_path).returncode == 0

    def image(subject, name, kind):
        stem = f"sub-{subject}/mrs/sub-{subject}_rec-fourier_met-{name}_desc-{kind}"
        return nib.load(tmp_path / f"{stem}_mrsmap.nii.gz").get_fdata()[..., 0]

    peer = pd.read_csv(folder / "lcmodel_clean.tsv", sep="\t")
    ratios = {name: image("clean", name, "ratio")[peer.i, peer.j] for name in ("tNAA", "tCho")}
    for name, ours in ratios.items():
        assert np.corrcoef(ours, peer[name])[0, 1] >= 0.9
        assert np.median(ours) == pytest.approx(peer[name].median(), rel=0.1)
    tissue = load(
        tmp_path / "work/sub-clean/sub-clean_rec-fourier_quantified.h5", Quantified
    ).tissue
    grey = (tissue.gm / np.maximum(tissue.gm + tissue.wm, 1e-6))[peer.i, peer.j, 0]
    assert np.corrcoef(ratios["tCho"], grey)[0, 1] <= -0.7

    for subject in ("clean", "lipid"):
        stem = tmp_path / f"sub-{subject}/mrs/sub-{subject}_rec-fourier"
        good = nib.load(f"{stem}_desc-quality_mrsmap.nii.gz").get_fdata()[..., 0] > 0
        passing = image(subject, "tNAA", "ratio")[good]
        assert len(passing) >= 55
        assert 0.9 < passing.min() < passing.max() < 2.6
    table = pd.read_csv(tmp_path / "sub-clean/mrs/sub-clean_rec-fourier_regions.tsv", sep="\t")
    pure = table[table.region.str.startswith("pure")].groupby("metabolite")["mean"].agg(list)
    # These are the ends of a regression of LCModel's ratios.
    np.testing.assert_allclose(pure["tNAA"], [1.28, 1.90], rtol=0.12)
    np.testing.assert_allclose(pure["tCho"], [0.161, 0.339], rtol=0.2)

    naa = image("lipid", "tNAA", "amplitude")
    assert np.nan_to_num(naa[1:4, 4:7]).max() < np.nanmax(naa[5:11, 5:11])


def test_fitting_alone_allows_for_the_box(reference_data, tmp_path):
    scan = reference_data / "invivo-slaser/mrsi.nii.gz"
    assert main(["fit", str(scan), str(tmp_path), "--sequence", "slaser"]) == 0
    table = pd.read_csv(tmp_path / "fit.tsv", sep="\t")
    assert len(table) == 256
    assert table.tNAA_ratio[table.quality == 1].between(0.9, 2.6).all()


@pytest.mark.parametrize(
    ("folder", "scan", "water", "sequence"),
    [
        ("philips-sdat", "*act*.SDAT", "*ref*.SDAT", "press"),
        ("7t-four-coils", "metab_raw.nii.gz", "wref_raw.nii.gz", "steam"),
    ],
)
def test_single_voxels_fit_sensibly(reference_data, tmp_path, folder, scan, water, sequence):
    scan, water = (next((reference_data / "single-voxel" / folder).glob(p)) for p in (scan, water))
    assert (
        main(["fit", str(scan), str(tmp_path), "--water", str(water), "--sequence", sequence]) == 0
    )
    (fit,) = pd.read_csv(tmp_path / "fit.tsv", sep="\t").itertuples()
    assert 1.0 < fit.tNAA / fit.tCr < 2.0
    assert 0.1 < fit.tCho / fit.tCr < 0.35
    assert 7 < fit.tNAA_molar < 22
    assert fit.tNAA_crlb < 10
