"""Write a copy of a run without some drivers and their trips. Later updates refuse their trips."""

import argparse
from pathlib import Path

from nasr_jax.progress import log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("run", type=Path, metavar="RUN", help="a finished run, which is left as it is")
    parser.add_argument(
        "--user",
        required=True,
        action="append",
        metavar="ID",
        help="the driver to remove; repeat it for several",
    )
    parser.add_argument(
        "--retrain",
        action="store_true",
        help="train from scratch, so that the weights shared by all drivers keep no trace of the driver",
    )
    parser.add_argument("--out", required=True, type=Path, metavar="NEW", help="the folder of the new run")


def run(arguments: argparse.Namespace) -> int:
    """Forget."""
    from nasr_jax.training.forget import forget

    out = forget(arguments.run, arguments.out, user=arguments.user, retrain=arguments.retrain)
    log.info("The run is in %s.", out)
    return 0
