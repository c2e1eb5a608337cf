"""`mrsiflow check`: every problem in every input."""

import sys
from argparse import Namespace

from mrsiflow.commands.shared import study_config
from mrsiflow.study.check import check_sample
from mrsiflow.study.plan import Study


def main(arguments: Namespace) -> int:
    """Print each scan's problems; return 1 if there are any."""
    study, faulty = Study.index(study_config(arguments)), 0
    for sample in study.samples:
        problems = check_sample(sample, study.config_for(sample))
        faulty += bool(problems)
        for warning in sample.warnings:
            print(f"Warning: {sample.name}: {warning}", file=sys.stderr)
        for problem in problems:
            print(f"Error: {sample.name}: {problem}", file=sys.stderr)
        if not problems:
            print(f"{sample.name}: ready ({', '.join(sample.files)})", flush=True)
    print(f"{len(study.samples) - faulty} of {len(study.samples)} scans are ready.")
    return 1 if faulty else 0
