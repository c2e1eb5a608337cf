"""Repeat the two comparisons of Zhao et al., and look for a region in which only GABA is doubled.

    python benchmarks/subspace.py [--input FOLDER] [--seed N]

FOLDER holds a hybrid scan's samples.tsv, and truth/ with a NIfTI image for each metabolite and for
gm, wm and csf. Without it the comparisons use our own simulation, as the GABA region always does.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from measuring import parser
from prepared_scan import prepare

from mrsiflow.config.preprocess import PreprocessSettings
from mrsiflow.config.study import Config
from mrsiflow.data import Volume
from mrsiflow.imaging.frequency_alignment import demodulate
from mrsiflow.imaging.linear import image_noise, to_images
from mrsiflow.imaging.resampling import resample
from mrsiflow.io.images import read_volume
from mrsiflow.preprocess.chain import preprocess
from mrsiflow.quantify.fit import fit_spectra
from mrsiflow.reconstruct.subspace import reconstruct
from mrsiflow.reconstruct.subspace.fid_reference import clean_hybrid_scans
from mrsiflow.reconstruct.subspace.union_of_subspaces import reconstruct_cleaned
from mrsiflow.simulate.design import PRESS, Protocol, Region, Subject
from mrsiflow.simulate.session import simulate

CONFIG = Config()
EXTRAPOLATION = PreprocessSettings(remove_lipid="papoulis-gerchberg")
PROTOCOL = Protocol(
    matrix=(24, 24, 1),
    timing=replace(PRESS, points=320, sequence="se", repetition_time=1.2),
    echo_times=(0.02, 0.14),
    fid_matrix=(48, 56, 1),
    water=False,
    lipid=800,
    drift_hz=3,
    snr=60,
)
NAMES = ("tNAA", "Glx", "GABA")
MAIN, WIDTHS_HZ = ("NAA", "Cr", "GPC", "Glu", "Ins"), (3, 6, 12)
LIPID_PPM, FITTED_PPM, LIPID_RANK = (0.6, 1.7), (0.6, 4.0), 3


def from_folder(folder):
    """Return the preprocessed scans, and the true maps as volumes."""
    ready = prepare(folder, remove_lipid=EXTRAPOLATION.remove_lipid)
    truth = {n: read_volume(folder / f"truth/{n}.nii.gz") for n in (*NAMES, "gm", "wm", "csf")}
    brain = sum(truth[name].values for name in ("gm", "wm", "csf"))
    return ready, truth | {"brain": Volume(brain, truth["gm"].grid)}


def from_simulator(subject):
    simulation = simulate(PROTOCOL, subject, subject.seed)
    priors = replace(simulation.priors, scalp=None)
    maps = simulation.truth() | {"brain": priors.brain.values, "region": simulation.phantom.regions}
    truth = {name: Volume(values, priors.brain.grid) for name, values in maps.items()}
    return preprocess(simulation.measurement, priors, EXTRAPOLATION), truth


def lipid_left(untreated, treated, priors):
    """Return the RMS size of the lipid in the brain's voxels for each scan, over the noise.

    Each voxel is fitted with the metabolites and with the untreated scan's main lipid spectra. The
    noise's share is taken off, as is what follows the tissue, which is macromolecules.
    """
    timing, grid = untreated.timing, untreated.grid
    band, inside = timing.band(*FITTED_PPM), priors.brain.on(grid) > 0.5
    tissue = Volume(priors.tissue.gm + priors.tissue.wm, priors.tissue.grid).on(grid)[inside]

    def spectra(scan):
        fids = demodulate(to_images(scan, window="none"), priors.field_hz.on(grid), timing.times)
        return np.fft.fft(fids[inside] / image_noise(scan), norm="ortho")[:, band]

    fat = spectra(untreated) * timing.band(*LIPID_PPM)[band]
    lipids = np.linalg.svd(fat, full_matrices=False)[2][:LIPID_RANK]
    shapes = np.exp(-np.pi * np.outer(WIDTHS_HZ, timing.times))[:, None]
    lines = np.fft.fft(priors.basis_for(untreated).select(MAIN).fids * shapes, norm="ortho")
    filters = np.linalg.pinv(np.vstack([lipids, *lines[..., band]]))[:, :LIPID_RANK]
    noise = np.linalg.norm(filters) ** 2
    for scan in (untreated, *treated):
        found = spectra(scan) @ filters
        found -= np.outer(tissue, tissue @ found) / (tissue @ tissue)
        power = np.linalg.norm(found) ** 2 / len(found) - noise
        # No less than can be told from none: two standard errors.
        yield np.sqrt(max(power, 2 * noise / np.sqrt(found.size)))


def maps_of(echoes, priors, mask=None):
    mask = priors.brain.on(echoes[0].grid) > 0 if mask is None else mask
    return fit_spectra(echoes, priors.bases, CONFIG.fit, mask).amplitudes


def error(values, grid, truth, brain):
    """Return the error on the truth's matrix after one global scale, as a share of its norm."""
    inside = brain.values > 0.5
    found = resample(Volume(np.nan_to_num(values), grid), truth.grid)[inside].astype(float)
    true = truth.values[inside]
    return np.linalg.norm(found * (found @ true) / (found @ found) - true) / np.linalg.norm(true)


def compare(ready, truth):
    priors, fid, echoes = ready.priors, ready.calibrated.fid, ready.calibrated.echoes
    cleaned = clean_hybrid_scans(fid, echoes, priors, CONFIG.subspace.series_order)
    print("Lipid left in the brain, over the noise (goal: ratio at least 3)")
    print(f"{'':10}{'untreated':>11}{'Papoulis-Gerchberg':>20}{'FID reference':>15}{'ratio':>8}")
    for scan, *treated in zip(
        echoes, ready.cleaned.echoes, (c.scan for c in cleaned), strict=False
    ):
        raw, extrapolated, referenced = lipid_left(scan, treated, priors)
        figures = (
            f"{raw:11.2f}{extrapolated:20.2f}{referenced:15.2f}{extrapolated / referenced:8.1f}"
        )
        print(f"TE {1e3 * scan.timing.echo_time:3.0f} ms {figures}")

    print(f"\n{'Error of the maps':26}" + "".join(f"{name:>8}" for name in NAMES))
    choices = {"first echo time alone": (cleaned[:1], 1), "joint": (cleaned, len(echoes))}
    priors = replace(priors, sensitivities=None)
    for label, (scans, count) in choices.items():
        maps = maps_of(reconstruct_cleaned(scans, count, priors, fid.grid, CONFIG.subspace), priors)
        errors = (error(maps[name], fid.grid, truth[name], truth["brain"]) for name in NAMES)
        print(f"{label:26}" + "".join(f"{value:8.3f}" for value in errors), flush=True)


def doubled_gaba(seed):
    """Compare twins with the same noise, which differ only in the GABA of one region."""
    found = []
    for factor in (1.0, 2.0):
        ready, truth = from_simulator(Subject(seed, (Region({"GABA": factor}),)))
        grid = ready.calibrated.fid.grid
        region = truth["region"].on(grid) > 0.9
        echoes = reconstruct(ready.calibrated, ready.priors, grid, CONFIG.subspace)
        brain = truth["brain"].on(grid) > 0.5
        rest = brain & (truth["region"].on(grid) == 0) & (np.indices(grid.shape).sum(0) % 4 == 0)
        maps = maps_of(echoes, ready.priors, region | rest)
        pairs = ((maps[name], truth[name].on(grid)) for name in NAMES)
        found.append([[m[region].mean() - m[rest].mean() for m in pair] for pair in pairs])
    change = np.diff(found, axis=0)[0]
    print(f"\nGABA doubled in a region, by {change[-1, 1]:.2f} mM (goal: at least 50 % in the map)")
    for name, (measured, _) in zip(NAMES, change, strict=True):
        print(f"{name:6}{measured:+6.2f} mM, {measured / change[-1, 1]:4.0%} of that")


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--input", type=Path, help="a folder with samples.tsv and truth/")
    arguments.add_argument("--seed", type=int, default=0, help="of our own simulation")
    options = arguments.parse_args()
    subject = Subject(options.seed)
    compare(*(from_folder(options.input) if options.input else from_simulator(subject)))
    doubled_gaba(options.seed)


if __name__ == "__main__":
    main()
