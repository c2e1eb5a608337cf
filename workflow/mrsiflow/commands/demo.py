"""`mrsiflow demo`: simulate a small study and run it."""

from argparse import Namespace

from mrsiflow.commands.run import execute
from mrsiflow.config.load import parse_config
from mrsiflow.launch.demo import DEMO_SETTINGS, simulate_demo


def main(arguments: Namespace) -> int:
    """Write the dataset to `OUT/bids` and its results to `OUT`."""
    folders = {"input": str(simulate_demo(arguments.output)), "output": str(arguments.output)}
    return execute(parse_config(DEMO_SETTINGS | folders), arguments)
