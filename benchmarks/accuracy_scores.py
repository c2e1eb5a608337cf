"""How `accuracy.py` scores a method's maps. Each score is a row: a mapping from column to text."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

from mrsiflow.simulate.design import LESION

# Partial volumes at the brain's edge would swamp a bias of the water scaling.
DEEP_TISSUE = 0.9
# The sLASER scan's central 8 x 8 voxels lie inside its excited box.
ACQUIRED, CENTRAL = 16, slice(4, 12)


@dataclass(frozen=True)
class Maps:
    """One method's results in an output folder."""

    output: Path
    method: str

    def path(self, ending):
        """Return the file whose name ends so."""
        return self.output / "sub-01" / "mrs" / f"sub-01_rec-{self.method}_{ending}"

    def image(self, kind, metabolite=None):
        """Return a map, or None if there is none of that kind."""
        entity = f"met-{metabolite}_" if metabolite else ""
        path = self.path(f"{entity}desc-{kind}_mrsmap.nii.gz")
        return nib.load(path) if path.exists() else None


class Truth:
    """A simulated scan's true maps, and a method's maps on their grid."""

    def __init__(self, folder):
        self.folder, self.grid = folder, nib.load(folder / "gm.nii.gz")
        self.tissue = self["gm"] + self["wm"]
        self.brain = self.tissue + self["csf"] > 0.5
        self.deep = (self.tissue > DEEP_TISSUE) & (self["regions"] == 0)

    def __getitem__(self, name):
        return nib.load(self.folder / f"{name}.nii.gz").get_fdata()

    def resampled(self, image, order):
        """Return `image` on the truth's grid, by nearest (0) or linear (1) interpolation."""
        values = np.nan_to_num(image.get_fdata()) if order else image.get_fdata()
        to_image = np.linalg.inv(image.affine) @ self.grid.affine
        return ndimage.affine_transform(
            values, to_image, output_shape=self.grid.shape, order=order, mode="nearest"
        )

    def scaled(self, maps, name, within):
        """Return an amplitude map, times the one factor that fits it best to the truth."""
        found = self.resampled(maps.image("amplitude", name), order=1)
        return found * (found[within] @ self[name][within]) / (found[within] @ found[within])

    def error(self, maps, name):
        """Return |map - truth| / |truth| over the brain."""
        found, true = self.scaled(maps, name, self.brain)[self.brain], self[name][self.brain]
        return np.linalg.norm(found - true) / np.linalg.norm(true)

    def lesion(self, maps):
        """Return the share of the lesion's loss of tNAA that the map shows."""
        true, (inside, share) = self["tNAA"], self._lesion()
        healthy = true / (1 + (LESION.factors["tNAA"] - 1) * share)
        found = self.scaled(maps, "tNAA", self.deep)
        return np.sum((healthy - found)[inside]) / np.sum((healthy - true)[inside])

    def deep_median(self, image, over=1):
        """Return a map's median in deep, healthy tissue."""
        return np.nanmedian((self.resampled(image, order=0) / over)[self.deep])

    def _lesion(self):
        """Return the lesion's voxels, and the share of each voxel that it fills."""
        # Other regions, such as one with more GABA, leave tNAA as it is.
        labels, count = ndimage.label(self["regions"] > 0)
        levels = ndimage.mean(self["tNAA"], labels, range(1, count + 1))
        share = self["regions"] * (labels == 1 + np.argmin(levels))
        return share > 0.5, share


def against_truth(maps, folder):
    truth, molar = Truth(folder), maps.image("molar", "tNAA")
    per_tissue = np.maximum(truth["tNAA"], 1e-9) / np.maximum(truth.tissue, 1e-9)
    return {
        "tNAA error": f"{truth.error(maps, 'tNAA'):.3f}",
        "tCho error": f"{truth.error(maps, 'tCho'):.3f}",
        "Lesion": f"{truth.lesion(maps):.2f}",
        "Molar": "" if molar is None else f"{truth.deep_median(molar, per_tissue):.2f}",
        "SNR": f"{truth.deep_median(maps.image('snr')):.0f}",
        "FWHM, Hz": f"{truth.deep_median(maps.image('fwhm')):.1f}",
    }


def against_audit(maps, folder):
    (row,) = pd.read_csv(maps.path("audit.tsv"), sep="\t").itertuples()
    return {
        "Lesion, by the audit": f"{row.lesion_recovery:.2f}",
        "Lesion, true": f"{Truth(folder).lesion(maps):.2f}",
        "Verdict": row.verdict,
    }


def against_fourier(maps, fourier):
    """Return each map's RMS difference from `fourier`'s, both averaged to the acquired voxels."""
    row = {}
    for name in ("tNAA", "tCr", "tCho", "Glx", "Ins"):
        found, linear = (_central_voxels(m.image("amplitude", name)) for m in (maps, fourier))
        row[name] = f"{100 * np.linalg.norm(found - linear) / np.linalg.norm(linear):.1f} %"
    return row


def _central_voxels(image):
    """Return the means over the acquired voxels, for a matrix that is an odd multiple of theirs."""
    values = image.get_fdata()[..., 0]
    factor = len(values) // ACQUIRED
    # Voxel N // 2 has the same centre on every matrix, so acquired voxel i is around factor * i.
    means = ndimage.uniform_filter(np.nan_to_num(values), factor)
    return means[::factor, ::factor][CENTRAL, CENTRAL]
