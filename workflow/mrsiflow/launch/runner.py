"""Starting Snakemake on the one Snakefile, and telling the user how it goes."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import psutil

from mrsiflow.config.load import as_written
from mrsiflow.io.atomic import write_json
from mrsiflow.launch.levels import conclude_participants, whole_study
from mrsiflow.launch.locks import exclusive_use
from mrsiflow.launch.provenance import check_output_folder
from mrsiflow.study.notes import Notes
from mrsiflow.study.plan import Study, file_problems

STORED_CONFIG = "work/config.json"
"""The settings of the last run, within its output folder."""

_PROGRESS = re.compile(r"(\d+) of (\d+) steps")
_STARTED = re.compile(r"\s*log: logs/(?:[^,\s]*/)?([^,\s]*)\.log")
_FAILED = re.compile(r"\s*log: (logs/[^,\s]*\.log).*check log file")
_MOST_WARNINGS = 12


def workflow_folder() -> Path:
    """Return the folder of the Snakefile: inside an installed wheel, or else the checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "pipeline" if (package / "pipeline").is_dir() else package.parents[1]


def run_study(
    study: Study,
    cores: int,
    profile: str | None = None,
    dry_run: bool = False,
    arguments: Sequence[str] = (),
    subjects_only: bool = False,
) -> int:
    """Run the workflow and return the exit code. `arguments` go to Snakemake.

    With `subjects_only` it ends with the subjects' pages, and other subjects may run beside it.
    """
    output = Path(study.config.output)
    check_output_folder(study.config)
    problems = [file_problems(sample) for sample in study.samples]
    if all(problems):
        raise problems[0][0]
    subjects = list(study.by_subject) if subjects_only else []
    options = [*_options(cores, profile), *["--no-hooks"] * subjects_only, *arguments]
    planned = whole_study(study) if subjects else study
    if dry_run:
        with tempfile.TemporaryDirectory() as scratch:
            folder = output if output.is_dir() else Path(scratch)
            command = _command(planned, subjects, folder, Path(scratch, "config.json"))
            return subprocess.call([*command, "--dry-run", *options])
    own = f"sub-{subjects[0]}" if subjects else ""
    log = output / "logs" / own / "snakemake.log"
    with exclusive_use(output, subjects) as locks:
        command = _command(planned, subjects, output, output / "work" / own / "config.json")
        if _asks_for_information(arguments):
            return subprocess.call([*command, *options])
        if subjects:
            _write_config(planned, output / STORED_CONFIG)
            planned.store()
        code = _follow([*command, *options], output, log, locks)
        if subjects:
            conclude_participants(study)
    _print_outcome(study, code, log, [f"sub-{s}.html" for s in subjects] or ["report.html"])
    return code


def _write_config(study: Study, path: Path) -> None:
    source = Path(study.config.input or "").absolute()
    write_json(path, as_written(study.config) | {"input": source, "output": "."})


def _command(study: Study, subjects: list[str], folder: Path, config_file: Path) -> list[str]:
    """Write the resolved config, and return the command that runs the workflow in `folder`."""
    _write_config(study, config_file)
    return [
        *(sys.executable, "-P", "-m", "snakemake"),  # -P: no module from the user's folder
        *(f"sub-{subject}.html" for subject in subjects),
        *("--snakefile", str(workflow_folder() / "Snakefile")),
        *("--configfile", str(config_file.absolute()), "--directory", str(folder.absolute())),
    ]


def _options(cores: int, profile: str | None) -> list[str]:
    if profile is None:
        memory_mb = psutil.virtual_memory().total // 10**6
        where = ["--cores", str(cores), "--resources", f"mem_mb={memory_mb}"]
    else:
        bundled = workflow_folder() / "config" / "profiles" / profile
        where = ["--profile", str(bundled if bundled.is_dir() else Path(profile).absolute())]
        where += ["--local-cores", str(cores)]
    return [*where, "--scheduler", "greedy", "--keep-going", "--rerun-incomplete", "--nolock"]


def _asks_for_information(arguments: Sequence[str]) -> bool:
    """Tell whether Snakemake will print or export something instead of running jobs."""
    pattern = r"-n|-h|--(dry-?run|help|lint|report|dag|\w+graph|list.*|(detailed-)?summary)(=.*)?"
    return any(re.fullmatch(pattern, argument) for argument in arguments)


def _follow(command: list[str], output: Path, log_path: Path, locks: list[int]) -> int:
    """Run Snakemake with its output in a log, and show one line of progress."""
    terminal, current = sys.stdout.isatty(), ""
    log_path.parent.mkdir(exist_ok=True)
    with (
        log_path.open("w", encoding="utf-8", buffering=1) as log,
        subprocess.Popen(
            command,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            pass_fds=locks,
        ) as process,
    ):
        for line in process.stdout or ():
            log.write(line)
            if failed := _FAILED.match(line):
                _note_failure(output / failed[1], log_path)
            elif started := _STARTED.match(line):
                current = started[1].replace("_", " ")
            elif progress := _PROGRESS.match(line):
                done, total = map(int, progress.groups())
                bar = f"[{'#' * (20 * done // total):.<20}] {done}/{total} steps"
                text = f"\r\033[K{bar}  {current * (done < total)}" if terminal else f"{bar}\n"
                print(text, end="", flush=True)
            elif line.startswith("Nothing to be done"):
                print("Nothing to be done: everything is up to date.", flush=True)
    print(end="\n" * (terminal and bool(current)))
    return process.returncode


def _note_failure(job_log: Path, workflow_log: Path) -> None:
    """Speak for a job that was cancelled or lost before it began, so that reports can list it."""
    if not Notes.read(job_log).error:
        Notes(error=f"The job failed before it could say why; see {workflow_log}.").write(job_log)


def _print_outcome(study: Study, code: int, log: Path, pages: list[str]) -> None:
    warnings = [f"{s.name}: {message}" for s in study.samples for message in study.warnings(s)]
    for warning in warnings[:_MOST_WARNINGS]:
        print(f"Warning: {warning}")
    if len(warnings) > _MOST_WARNINGS:
        print(f"The reports list {len(warnings) - _MOST_WARNINGS} more warnings.")
    sys.stdout.flush()
    layout = study.layout()
    failures = study.failures() if code else []
    errors = failures or (study.report_errors() if code else [])
    for error in errors:
        print(f"Error: {error}", file=sys.stderr)
    if code and not errors:
        lines = log.read_text(encoding="utf-8").splitlines()
        print(*lines[-15:], f"Error: the workflow stopped; see {log}.", sep="\n", file=sys.stderr)
    for page in (Path(layout.study(name)) for name in pages):
        if page.exists() and (failures or not code):
            print(f"Report: {page.absolute()}")
