"""List a driver's usual places, and their usual routes between them."""

import argparse
import json
from pathlib import Path

from nasr_jax.cli.asking import closest_user, show
from nasr_jax.errors import InputError
from nasr_jax.progress import log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("run", type=Path, metavar="RUN", help="a folder made by `nasr train`")
    parser.add_argument("--user", required=True, metavar="ID", help="the driver")
    parser.add_argument("--top", type=int, metavar="N", help="list only the N most visited (default: all)")
    parser.add_argument("--format", choices=("text", "json"), default="text", help="default: text")


def run(arguments: argparse.Namespace) -> int:
    """Print the places, the most visited first."""
    from nasr_jax.files.values import shown
    from nasr_jax.output.drivers import places_as_text
    from nasr_jax.routing.queries import name_of
    from nasr_jax.routing.router import Router

    if arguments.top is not None and arguments.top < 1:
        raise InputError(f"--top cannot be {arguments.top}. Give 1 or more.")
    router, user = Router.load(arguments.run), arguments.user
    if name_of(user, router.users) not in router.users:
        raise InputError(f"The run knows no trips of the user {shown(user)}. {closest_user(router, user)}")
    places = router.usual_places(user)
    if arguments.format == "json":
        print(json.dumps([place.to_dict() for place in places[: arguments.top]], allow_nan=False))
    elif places:
        show(places_as_text(places, arguments.top))
    if router.durations.basis == "speed_limits":
        log.info("The run's trips have no times, so the durations are at speed limits.")
    if not places:
        log.info("This driver has not yet gone to any place twice.")
    return 0
