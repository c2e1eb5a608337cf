"""`mrsiflow simulate`: a scan with known truth."""

from argparse import Namespace

from mrsiflow.errors import InputError
from mrsiflow.simulate.cases import CASES, write_case


def main(arguments: Namespace) -> None:
    """Write a case, or list them."""
    case, folder = arguments.case, arguments.output
    if case is None:
        print(*(f"{name:14}{summary}" for name, summary in CASES.items()), sep="\n")
        return
    if case not in CASES or folder is None or arguments.seed < 0:
        fix = f"Give one of {', '.join(CASES)}, a new folder, and no negative seed."
        raise InputError("this is no simulation that can be written", fix)
    if folder.exists() and any(folder.iterdir()):
        raise InputError("this folder is not empty", "Choose a new one.", folder)
    write_case(case, folder, arguments.seed)
    sheet, config = folder / "samples.tsv", folder / "config.yaml"
    print(f"Next: mrsiflow run {sheet} {folder / 'results'} --config {config}")
