import sys
from pathlib import Path

from mrsiflow.config.load import as_written
from mrsiflow.config.methods import METHODS
from mrsiflow.errors import InputError
from mrsiflow.launch.scan_rules import Jobs
from mrsiflow.study.plan import Study
from mrsiflow.launch.provenance import file_stamps
from mrsiflow.study.sheet import FILE_COLUMNS, LABEL, PRIOR_COLUMNS, SCAN_COLUMNS
from mrsiflow.launch.hooks import conclude_partial_run, open_study

ENVIRONMENT = "../envs/mrsiflow.yaml"

if not workflow.configfiles:

    configfile: Path(workflow.basedir, "config", "config.yaml")


try:
    study = open_study(config, Path(workflow.configfiles[-1]), workflow.is_main_process)
except InputError as error:
    sys.exit(f"Error: {error}")

layout = study.layout()
jobs = Jobs(study)


# No rule has a `group`: when one job of a group fails, Snakemake deletes what the others made.
wildcard_constraints:
    subject=LABEL,
    folder=f"sub-{LABEL}(/ses-{LABEL})?",
    scan=f"sub-{LABEL}(_ses-{LABEL})?(_acq-{LABEL})?",
    run_entity=f"(_run-{LABEL})?",
    method="|".join(METHODS),
