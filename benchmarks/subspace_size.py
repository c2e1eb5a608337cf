"""Time and peak memory of `subspace` at the size of Zhao et al., nuisance removal included.

That is a FID of 78 x 110 x 24 and spin echoes of 40 x 40 x 16 at two echo times, with 256 points
and one channel. The goal is at most 10 minutes on 2 threads, within 8 GB.

    python benchmarks/subspace_size.py [--fraction 0.5]
"""

from dataclasses import replace

import numpy as np
from measuring import parser, peak_gigabytes, timed

from mrsiflow.config.methods.subspace import SubspaceSettings
from mrsiflow.parallel import use_threads
from mrsiflow.reconstruct.subspace import reconstruct
from mrsiflow.simulate.design import PRESS, Protocol, Subject
from mrsiflow.simulate.session import simulate

FID, ECHOES, THREADS = (78, 110, 24), (40, 40, 16), 2


def protocol(fraction):
    fid, echoes = (tuple(round(fraction * n) for n in matrix) for matrix in (FID, ECHOES))
    return Protocol(
        matrix=echoes,
        field_of_view=(240, 240, 72),
        timing=replace(PRESS, points=256, sequence="se", repetition_time=0.8),
        echo_times=(0.02, 0.14),
        fid_matrix=fid,
        # Just fine enough to ring, since simulating on the usual matrix takes longer than the test.
        fine_matrix=tuple(round(1.2 * n) for n in fid),
        water=False,
        lipid=800,
        drift_hz=3,
        snr=20,
    )


def main():
    arguments = parser(__doc__)
    arguments.add_argument(
        "--fraction", type=float, default=1.0, help="of each side of the matrices"
    )
    design = protocol(arguments.parse_args().fraction)
    with use_threads(THREADS):
        simulation = simulate(design, Subject(relaxation=True))
        measurement, grid = simulation.measurement, simulation.measurement.fid.grid
        echoes, seconds = timed(
            reconstruct, measurement, simulation.priors, grid, SubspaceSettings()
        )
    gigabytes = peak_gigabytes()

    brain, timing = simulation.priors.brain.on(grid) > 0.5, echoes[0].timing
    singlet = np.exp(-(2j * timing.to_hz(2.01) + 4) * np.pi * timing.times).astype(np.complex64)
    agreement = np.corrcoef(
        (echoes[-1].fids @ singlet).real[brain], simulation.truth(grid)["tNAA"][brain]
    )[0, 1]
    print(f"FID {design.fid_matrix}, spin echoes {design.matrix}")
    print(f"time, {THREADS} threads  {seconds:.0f} (goal: at most 600 s)")
    print(f"peak memory      {gigabytes:.2f} GB, the simulation included (goal: at most 8)")
    print(f"iterations       {echoes[0].provenance.steps[-1].details['iterations']}")
    print(f"NAA peak         correlates with the true map by {agreement:.3f}")


if __name__ == "__main__":
    main()
