"""The audit's table and its cost, which should be at most 10 times a method's own.

python benchmarks/audit.py [--input FOLDER] [--methods fourier,guided] [--grid 84 96 1]
"""

import time

import pandas as pd
from spiral_scan import parser, prepare

from mrsiflow.audit.run import audit
from mrsiflow.config.load import parse_config
from mrsiflow.parallel import use_threads
from mrsiflow.preprocess.chain import preprocess
from mrsiflow.quantify.maps import quantify
from mrsiflow.recon.run import run_method, takes_cleaned_scans
from mrsiflow.simulate.design import Protocol
from mrsiflow.simulate.session import simulate


def measure(method, prepared, config):
    """Return the table, and the processor seconds of the method and of its audit."""
    cleaned, priors, start = prepared.cleaned, prepared.priors, time.process_time()
    scans = cleaned if takes_cleaned_scans(method, config, cleaned) else prepared.calibrated
    spectra = run_method(method, scans, priors, config)
    result = quantify(spectra, priors.bases, None, config.fit, config.concentration, False)
    del spectra
    middle = time.process_time()
    table = pd.DataFrame(audit(method, scans, cleaned, priors, config, result))
    return table, middle - start, time.process_time() - middle


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--methods", default="fourier,overdiscrete,compartment,guided")
    arguments.add_argument("--grid", type=int, nargs=3)
    options = arguments.parse_args()
    config = parse_config({"methods": options.methods, "grid": options.grid})
    if options.input:
        prepared = prepare(options.input)
    else:
        session = simulate(Protocol(matrix=(28, 32, 1), coils=4))
        prepared = preprocess(session.measurement, session.priors, config.preprocess)
    for method in config.methods:
        with use_threads(options.threads):
            table, own, audited = measure(method, prepared, config)
        print(f"{method}: {own:.1f} s, audit {audited:.1f} s, ratio {audited / own:.1f} (goal: 10)")
        print(table.iloc[:, :8].drop(columns="remark").round(2).to_string(index=False), "\n")


if __name__ == "__main__":
    main()
