"""Serve a run over HTTP: a map page, predictions, and OSRM's route, nearest, table and match services."""

import argparse
import os
from importlib.util import find_spec
from pathlib import Path

from nasr_jax.cli.costs_option import add_costs_option
from nasr_jax.cli.set_option import SEARCH_SETTINGS, add_set_option
from nasr_jax.errors import InputError
from nasr_jax.progress import log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("run", type=Path, metavar="RUN", help="a folder made by `nasr train`")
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
        "--queue",
        type=int,
        default=256,
        metavar="N",
        help="the most searches that may wait; further requests get a 503 (default: %(default)s)",
    )
    add_costs_option(parser)
    add_set_option(parser, SEARCH_SETTINGS)


def run(arguments: argparse.Namespace) -> int:
    """Print the address once the server is warm, and serve until interrupted."""
    from nasr_jax.server.access import Access

    access = Access(arguments.token if arguments.token is not None else os.environ.get("NASR_TOKEN") or None)
    access.check_address(arguments.host)
    if arguments.queue < 1:
        raise InputError(f"--queue is {arguments.queue}. Pass 1 or more.")
    if not (find_spec("fastapi") and find_spec("uvicorn")):
        raise InputError(
            'Serving needs FastAPI and uvicorn. Run `pip install ".[serve]"` in the nasr-jax checkout.'
        )

    from nasr_jax.routing.router import Router
    from nasr_jax.server.app import create_app
    from nasr_jax.server.listening import listen, reserve, server_for

    with reserve(arguments.host, arguments.port) as reserved:
        router = Router.load(arguments.run, arguments.costs, **dict(arguments.set))
        log.info("Warming up.")
        server = server_for(create_app(router, access, max_load=arguments.queue))
        address = listen(reserved)
        print(address, flush=True)
        log.info("The map is at %s/ and the API is described at %s/docs. Ctrl+C stops.", address, address)
        server.run([reserved])
    return 0
