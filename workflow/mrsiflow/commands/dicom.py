"""`mrsiflow dicom`: maps as DICOM series that a viewer overlays on the T1w."""

import logging
import os
import re
import shutil
from argparse import Namespace
from pathlib import Path

import numpy as np

from mrsiflow.data import Grid, Volume
from mrsiflow.errors import InputError
from mrsiflow.io.dicom_overlay import RESEARCH, Slice, read_reference, sampled, write_series
from mrsiflow.io.images import read_grid, read_volume
from mrsiflow.io.sidecars import read_sidecar

log = logging.getLogger(__name__)

_NAME = re.compile(r"(?P<prefix>.*?)(met-(?P<met>[^_]+)_)?desc-(?P<kind>[^_]+)_mrsmap\.nii(\.gz)?")
# Above the numbers that scanners give, so that the maps are listed last.
_FIRST_SERIES = 9001
# These say where the quality is poor, or are decided with that in mind.
_UNMASKED = ("quality", "exclusion", "abnormal", "lesion")
# Converters agree on a series' centre to well within this.
_SAME_CENTRE_MM = 3.0


def main(arguments: Namespace) -> None:
    """Write a folder for each map into a new folder, all or nothing."""
    maps, output = list(dict.fromkeys(arguments.maps)), arguments.output.resolve()
    _check_output(output, maps)
    slices = read_reference(arguments.reference)
    partial = output.with_name(f".partial-{os.getpid()}-{output.name}")
    try:
        for number, path in enumerate(maps, _FIRST_SERIES):
            image, title = _read_map(path, arguments.all_voxels)
            planes = sampled(image, slices)
            if not any(np.isfinite(plane).any() for plane in planes):
                cause = "no voxel of the map with a value lies in the reference series"
                raise InputError(cause, "Name the T1-weighted series of this scan.", path)
            _compare_with_t1w(path, slices)
            folder = partial / path.name.partition("_mrsmap")[0]
            units = read_sidecar(path).get("Units", "unknown")
            write_series(folder, planes, slices, title, units, number)
        partial.replace(output)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    print(f"Wrote {len(maps)} series to {output}. They identify the patient. {RESEARCH}.")


def _check_output(output: Path, maps: list[Path]) -> None:
    """Refuse a place among results, which are shared on the promise that they name nobody."""
    if output.exists() and (output.is_file() or any(output.iterdir())):
        raise InputError("this already holds something", "Name a new folder.", output)
    for folder in (output, *output.parents):
        if (folder / "work/samples.json").exists() or any(folder.glob("*desc-quality_mrsmap.*")):
            raise InputError(
                "DICOM files name the patient, and this folder lies among mrsiflow's results",
                f"Name a folder outside {folder}.",
                output,
            )
    if len({re.sub("_rec-[^_]+", "", _parts(path)["prefix"]) for path in maps}) > 1:
        cause = "the maps are of several scans, and one reference series is one scan's"
        raise InputError(cause, "Export each scan on its own.")
    if len({path.name.partition("_mrsmap")[0] for path in maps}) < len(maps):
        raise InputError("two of the maps have the same name", "Export each on its own.")


def _parts(path: Path) -> re.Match[str]:
    if not (found := _NAME.fullmatch(path.name)):
        raise InputError("this is not one of mrsiflow's maps", "Give a `*_mrsmap.nii.gz`.", path)
    if "space-" in path.name:
        fix = "Give the map without `space-` in its name."
        raise InputError("this map is in standard space, and not in the patient's", fix, path)
    return found


def _read_map(path: Path, all_voxels: bool) -> tuple[Volume, str]:
    """Return a map in the T1w's millimetres, without the voxels that fail, and its title."""
    parts, image = _parts(path), read_volume(path)
    prefix, values, affine = parts["prefix"], image.values, image.grid.affine
    if not all_voxels and parts["kind"] not in _UNMASKED:
        if not (quality := path.with_name(f"{prefix}desc-quality_mrsmap.nii.gz")).exists():
            fix = "Export from the folder of the results, or add --all-voxels."
            raise InputError("the quality mask is not beside the map", fix, path)
        values = np.where(read_volume(quality).values > 0, values, np.nan)
    scan = re.sub("_rec-[^_]+", "", prefix)
    if (transform := path.with_name(f"{scan}from-mrsi_to-T1w_xfm.txt")).exists():
        affine = np.loadtxt(transform) @ affine
    else:
        log.warning("No transform to the T1w is beside the maps, so head motion is not corrected.")
    method = re.search("rec-([^_]+)", prefix)
    title = " ".join(filter(None, (parts["met"], parts["kind"], method and method[1])))
    return Volume(values, Grid(image.grid.shape, affine)), title


def _compare_with_t1w(path: Path, slices: list[Slice]) -> None:
    """Warn if the reference is not where the T1w is that the study segmented."""
    ends = [each.points()[[0, -1], [0, -1], :3] for each in (slices[0], slices[-1])]
    masks = sorted(path.resolve().parent.parent.glob("anat/*desc-brain_mask.nii.gz"))
    centres = [g.affine[:3] @ [*(np.array(g.shape) - 1) / 2, 1] for g in map(read_grid, masks)]
    apart = min((np.linalg.norm(c - np.mean(ends, axis=(0, 1))) for c in centres), default=0)
    if apart > _SAME_CENTRE_MM:
        log.warning(
            f"The reference series is centred {apart:.0f} mm from the study's T1w. Check that it "
            "is of this patient and this visit."
        )
