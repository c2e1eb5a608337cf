"""`mrsiflow run`: process a study."""

from argparse import Namespace

from mrsiflow.commands.shared import study_config
from mrsiflow.config.study import Config
from mrsiflow.launch.runner import run_study
from mrsiflow.study.plan import Study


def main(arguments: Namespace) -> int:
    """Run the study that the arguments name."""
    return execute(study_config(arguments, arguments.output), arguments)


def execute(config: Config, arguments: Namespace) -> int:
    """Run a study with the cores, profile and Snakemake arguments that were asked for."""
    study = Study.index(config)
    scans, subjects = len(study.samples), len(study.by_subject)
    print(
        f"{scans} scan{'s' * (scans != 1)} of {subjects} subject{'s' * (subjects != 1)}", flush=True
    )
    return run_study(
        study, arguments.cores, arguments.profile, arguments.dry_run, arguments.snakemake
    )
