"""The anatomy-guided methods' error when the tissue maps are off by 2 and 4 mm.

A simulated 28 x 32 scan with a lesion is reconstructed and fitted. The maps move diagonally in the
slice. The error is that of the tNAA map over the brain, as a share of the true map's norm; the
lesion figure is the share of its true contrast that the map shows.

    python benchmarks/misregistration.py [--seed 0]
"""

from dataclasses import replace

import numpy as np
from measuring import parser
from scipy import ndimage

from mrsiflow.config.study import Config
from mrsiflow.data import Tissue, Volume
from mrsiflow.quantify.fit import fit_spectra
from mrsiflow.reconstruct.dispatch import run_method
from mrsiflow.simulate.design import LESION, Protocol, Subject
from mrsiflow.simulate.session import simulate

PROTOCOL = Protocol(
    matrix=(28, 32, 1),
    field_of_view=(196, 224, 10),
    fine_matrix=(196, 224, 1),
    lipid=0,
    residual_water=0,
    water=False,
)
CONFIG = Config(grid=(84, 96, 1))
SHIFTS_MM = (0, 2, 4)


def misplaced(priors, distance_mm):
    """Return `priors` with the anatomy moved, but not the field."""
    tissue = priors.tissue
    shift = distance_mm * np.array([1, 1, 0]) / np.sqrt(2) / tissue.grid.voxel_size
    parts = (ndimage.shift(part, shift, order=1) for part in (tissue.gm, tissue.wm, tissue.csf))
    tissue = Tissue(*parts, tissue.grid)
    return replace(priors, tissue=tissue, brain=Volume(tissue.brain, tissue.grid), scalp=None)


def figures(simulation, method, distance_mm):
    """Return the tNAA map's error, and the share of the lesion's contrast that it keeps."""
    priors = misplaced(simulation.priors, distance_mm)
    echoes = run_method(method, simulation.measurement, priors, CONFIG).echoes
    grid, phantom = echoes[0].grid, simulation.phantom
    brain = simulation.priors.brain.on(grid) > 0.5
    found = fit_spectra(echoes, priors.bases, CONFIG.fit, brain).amplitudes["tNAA"][brain]
    found, truth = np.nan_to_num(found), simulation.truth(grid)["tNAA"][brain]
    found *= found @ truth / (found @ found)
    lesion = Volume(phantom.regions, phantom.tissue.grid).on(grid)[brain] > 0.99
    healthy = truth[lesion].mean() / LESION.factors["tNAA"]
    kept = (healthy - found[lesion].mean()) / (healthy - truth[lesion].mean())
    return np.linalg.norm(found - truth) / np.linalg.norm(truth), kept


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--seed", type=int, default=0)
    seed = arguments.parse_args().seed
    simulation = simulate(PROTOCOL, Subject(seed), seed)
    print(f"{'error (lesion)':14}", *(f"{distance:9} mm" for distance in SHIFTS_MM))
    for method in ("fourier", "compartment", "bayes", "guided"):
        distances = SHIFTS_MM[:1] if method == "fourier" else SHIFTS_MM
        cells = ["{:.3f} ({:.2f})".format(*figures(simulation, method, d)) for d in distances]
        print(f"{method:14}", *cells, flush=True)


if __name__ == "__main__":
    main()
