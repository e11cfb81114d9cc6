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
    parser.add_argument(
        "--state",
        type=Path,
        metavar="FOLDER",
        help="a server's state folder to clear them from, even while it runs (default: RUN.state, if any)",
    )
    parser.add_argument("--out", required=True, type=Path, metavar="NEW", help="the folder of the new run")


def run(arguments: argparse.Namespace) -> int:
    """Forget."""
    from nasr_jax.datasets.forgotten import names_of
    from nasr_jax.live.store import Store, state_beside
    from nasr_jax.training.forget import forget

    state = arguments.state or state_beside(arguments.run)
    store = Store(state) if arguments.state or state.exists() else None
    given = {
        "user": arguments.user,
        "retrain": arguments.retrain,
        "newcomers": store.users() if store else (),
    }
    out = forget(arguments.run, arguments.out, **given)
    if store:
        log.warning("Positions deleted from %s: %s.", state, f"{store.forget(names_of(arguments.user)):,}")
    log.info("The run is in %s.", out)
    return 0
