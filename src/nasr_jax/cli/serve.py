"""Serve a run over HTTP: OSRM's services, predictions, closures, vehicles, today's traffic and a map page."""

import argparse
import os
import tempfile
from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from nasr_jax.cli.costs_option import add_costs_option
from nasr_jax.cli.set_option import SEARCH_SETTINGS, add_set_option
from nasr_jax.errors import InputError
from nasr_jax.progress import log

_NUMBERS = {
    "--workers": (int, 1, "the processes that answer requests; pass the number of cores"),
    "--queue": (int, 256, "the most searches that may wait in each process; further requests get a 503"),
    "--max-vehicles": (int, 2000, "the most vehicles that may report within a minute"),
    "--max-positions": (float, 1000, "the most positions a second, over twenty seconds"),
    "--keep-days": (float, 3, "how long positions and finished trips are kept for `nasr update`"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        "run",
        type=Path,
        metavar="RUN",
        help="a folder made by `nasr train`, or a link to one; SIGHUP reads it again",
    )
    parser.add_argument(
        "--host",
        default="127.0.0.1",
        help="the address to listen on; any address but loopback needs a token (default: %(default)s)",
    )
    parser.add_argument(
        "--port",
        type=int,
        default=5000,
        metavar="N",
        help="the port to listen on; 0 picks a free one (default: %(default)s)",
    )
    parser.add_argument(
        "--token",
        help="a secret that clients must send; prefer $NASR_TOKEN, since other users can read a command line",
    )
    parser.add_argument(
        "--state",
        type=Path,
        metavar="FOLDER",
        help="where closures and positions are kept; changes need $NASR_ADMIN_TOKEN (default: RUN.state)",
    )
    for name, (kind, default, about) in _NUMBERS.items():
        parser.add_argument(
            name, type=kind, default=default, metavar="N", help=f"{about} (default: {default})"
        )
    logs = parser.add_mutually_exclusive_group()
    logged: dict[str, Any] = {"dest": "logged", "action": "store_const", "default": ""}
    logs.add_argument(
        "--log-requests", **logged, const="routes", help="log each request's kind, status and time"
    )
    logs.add_argument(
        "--log-urls", **logged, const="urls", help="log whole URLs, which hold places and drivers"
    )
    add_costs_option(parser)
    add_set_option(parser, SEARCH_SETTINGS)


def run(arguments: argparse.Namespace) -> int:
    """Print the address once the server is warm, and serve until interrupted."""
    from nasr_jax.server.access import Access

    token = arguments.token if arguments.token is not None else os.environ.get("NASR_TOKEN") or None
    access = Access(token, os.environ.get("NASR_ADMIN_TOKEN") or None)
    access.check_address(arguments.host)
    for name in _NUMBERS:
        if not 0 < (number := getattr(arguments, name[2:].replace("-", "_"))) < 1e9:
            raise InputError(f"{name} is {number}. Pass a number above 0.")
    if missing := [name for name in ("fastapi", "uvicorn", "prometheus_client") if not find_spec(name)]:
        raise InputError(
            f'Serving needs {missing[0]}. Run `pip install ".[serve]"` in the nasr-jax checkout.'
        )

    from nasr_jax.live.positions import Limits
    from nasr_jax.live.store import state_beside
    from nasr_jax.routing.router import Router
    from nasr_jax.runs.run import RUN_FORMAT
    from nasr_jax.server.listening import reserve
    from nasr_jax.server.served import Serving
    from nasr_jax.server.workers import run_server

    def ready(address: str) -> None:
        print(address, flush=True)
        log.info("The map is at %s/ and the API is described at %s/docs. Ctrl+C stops.", address, address)

    with reserve(arguments.host, arguments.port) as reserved, ExitStack() as stack:
        RUN_FORMAT.read_manifest(arguments.run)
        state = arguments.state or state_beside(arguments.run)
        if arguments.state or access.admin_token or state.exists():
            log.info("The state is kept in %s.", state)
        else:
            state = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="nasr-state-")))
        load = partial(Router.load, costs=arguments.costs, **dict(arguments.set))
        limits = Limits(arguments.max_vehicles, arguments.max_positions, arguments.keep_days)
        serving = Serving(
            arguments.run, state, load, arguments.queue, limits, arguments.workers, arguments.logged
        )
        log.info("Warming up.")
        run_server(serving, access, reserved, ready)
    return 0
