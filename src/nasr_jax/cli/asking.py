"""What the commands that put a question to a run have in common."""

import argparse
import re
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nasr_jax.cli.table_options import table_options
from nasr_jax.progress import log

if TYPE_CHECKING:
    from nasr_jax.routing.router import Router

NO_ANSWER = 1
"""The exit status when a question was understood, and has no answer."""


def add_run_option(parser: argparse.ArgumentParser) -> None:
    """Declare --run."""
    about = "a folder made by `nasr train` (default: the newest under runs/)"
    parser.add_argument("--run", type=Path, metavar="RUN", help=about)


def load_router(arguments: argparse.Namespace) -> "Router":
    """The router of --run, with --costs and --set."""
    from nasr_jax.routing.router import Router
    from nasr_jax.runs.run import newest_run

    folder = arguments.run or newest_run()
    if not arguments.run:
        log.info("Using %s, the newest run. --run chooses another.", folder)
    return Router.load(folder, arguments.costs, **dict(arguments.set))


def so_far_and_departure(arguments: argparse.Namespace, departure: str, zone: str) -> dict[str, Any]:
    """Those two keys of a query. The departure defaults to the last fix's time, and else to now."""
    from nasr_jax.files.times import parse_time

    so_far: Any = " ".join(arguments.so_far) if arguments.so_far else None
    seen_s = time.time()
    if so_far and not re.fullmatch(r"[-\d\s,;\[\]]+", so_far):
        from nasr_jax.cli.query_table import read_fixes

        so_far = read_fixes(Path(so_far), zone, table_options(arguments))
        seen_s = max(time_s for *_, time_s in so_far)
    moment = parse_time(departure, zone, date_order=arguments.date_order) if departure else seen_s
    return {"so_far": so_far, "departure": moment}


def closest_user(router: "Router", user: str) -> str:
    """A sentence that suggests the name that was meant."""
    from difflib import get_close_matches

    from nasr_jax.files.values import shown

    return f"The closest known name is {shown(get_close_matches(user, router.users, 1, cutoff=0)[0])}."


def warn_of_unknown(router: "Router", users: list[str], answer: str) -> None:
    """Say that these users get the fleet's `answer`."""
    from nasr_jax.files.values import shown

    others = f" (as are {len(users) - 1:,} more)" if len(users) > 1 else ""
    first, hint = shown(users[0]), closest_user(router, users[0])
    log.warning("The user %s is unknown%s, and gets the fleet's %s. %s", first, others, answer, hint)


def show(text: str) -> None:
    """Print street names even on a terminal whose encoding lacks their letters."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))
