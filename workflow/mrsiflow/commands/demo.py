"""`mrsiflow demo`: simulate a small study and run it."""

from argparse import Namespace

from mrsiflow.commands.run import execute
from mrsiflow.config.load import parse_config
from mrsiflow.launch.demo import demo_settings, simulate_demo


def main(arguments: Namespace) -> int:
    """Write the dataset to `OUT/bids` and its results to `OUT`."""
    settings = demo_settings(simulate_demo(arguments.output)) | {"output": str(arguments.output)}
    return execute(parse_config(settings), arguments)
