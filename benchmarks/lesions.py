"""Score the lesion maps on simulated tumours, and the z-scores on simulated healthy brains.

python benchmarks/lesions.py
"""

import logging
from dataclasses import replace

import numpy as np
from scipy import ndimage

from mrsiflow.config.lesions import LesionSettings
from mrsiflow.config.study import Config
from mrsiflow.data import Volume
from mrsiflow.parallel import use_threads
from mrsiflow.preprocess.chain import preprocess
from mrsiflow.priors.lesion import filled
from mrsiflow.quantify.maps import quantify
from mrsiflow.reconstruct.dispatch import run_method
from mrsiflow.simulate.design import CLINICAL, GLIOMA, LONG_ECHO, Protocol, Subject
from mrsiflow.simulate.session import simulate
from mrsiflow.statistics.scan_quality import usable

CONFIG, SEEDS = Config(), range(4)
FAR_MM = 15


def mapped(simulation, mask=False, detect=True):
    priors, phantom = replace(simulation.priors, scalp=None), simulation.phantom
    if mask:
        lesion = Volume(phantom.regions, phantom.tissue.grid)
        priors = replace(priors, lesion=lesion, tissue=filled(priors.tissue, lesion.values))
    ready = preprocess(simulation.measurement, priors, CONFIG.preprocess)
    spectra = run_method("fourier", ready.cleaned, ready.priors, CONFIG)
    settings = CONFIG.fit, CONFIG.concentration, False
    lesions = LesionSettings(detect=detect)
    return quantify(spectra, priors.bases, ready.water, *settings, lesion_settings=lesions)


def tumour_figures(simulation, result):
    """Return tCho in the core and the rim in mM, then shares of voxels and of the volume."""
    grid, phantom = result.fit.grid, simulation.phantom
    fine = phantom.tissue.grid
    rim, core = (Volume(share, fine).on(grid) for share in phantom.tumour.shares(fine))
    tumour, good, abnormal = rim + core > 0.5, usable(result), result.findings.abnormal
    far = good & (ndimage.distance_transform_edt(~tumour, grid.voxel_size) > FAR_MM)
    choline = [np.nanmean(result.maps["molar"]["tCho"][part > 0.7]) for part in (core, rim)]
    shares = good[tumour].mean(), abnormal[tumour].mean(), abnormal[far].mean()
    return *choline, *shares, result.findings.within.sum() / tumour.sum()


def tumours():
    simulations = [simulate(LONG_ECHO, Subject(s, (), tumour=GLIOMA), s) for s in SEEDS]
    print("| Lesion | tCho, core | tCho, rim | Passing | Abnormal | Far and abnormal | Volume |")
    print("|---|---|---|---|---|---|---|")
    ways = {"Ignored": {"detect": False}, "From the spectra": {}, "From a mask": {"mask": True}}
    for name, way in ways.items():
        rows = [tumour_figures(each, mapped(each, **way)) for each in simulations]
        core, rim, *shares = np.mean(rows, axis=0)
        cells = " | ".join(f"{100 * share:.0f} %" for share in shares)
        print(f"| {name} | {core:.1f} | {rim:.1f} | {cells} |", flush=True)


def healthy(name, protocol):
    results = [mapped(simulate(protocol, Subject(s, ()), s)) for s in range(2 * len(SEEDS))]
    cells = [
        np.mean([np.mean(np.abs(each.maps["zscore"][key][usable(each)]) > 2) for each in results])
        for key in ("tNAA", "tCr", "tCho", "Glx", "Ins", "Lac", "Lip")
    ]
    cells.append(np.mean([each.findings.abnormal[usable(each)].mean() for each in results]))
    found = sum(each.findings.source != "none" for each in results)
    print(f"| {name} | {' | '.join(f'{100 * cell:.1f}' for cell in cells)} | {found} |", flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with use_threads(1):
        tumours()
        print("\n| Healthy | tNAA | tCr | tCho | Glx | Ins | Lac | Lip | Abnormal | Lesions |")
        print("|---|---|---|---|---|---|---|---|---|---|")
        healthy("Clinical box", CLINICAL)
        healthy("Whole slice", Protocol(matrix=(24, 24, 1)))
