"""Predict where a driver is going, by which route, and when they will arrive."""

import argparse
import json
from pathlib import Path

from nasr_jax.cli.asking import (
    NO_ANSWER,
    add_run_option,
    load_router,
    show,
    so_far_and_departure,
    warn_of_unknown,
)
from nasr_jax.cli.costs_option import add_costs_option
from nasr_jax.cli.set_option import add_set_option
from nasr_jax.cli.table_options import add_table_options
from nasr_jax.progress import log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add_run_option(parser)
    start = parser.add_mutually_exclusive_group(required=True)
    start.add_argument(
        "--so-far",
        nargs="+",
        metavar="NODE_OR_FILE",
        help="the trip up to now, as node ids or a file with lat, lon and time",
    )
    start.add_argument("--source", nargs="+", metavar="PLACE", help="where it starts: a node id or LAT,LON")
    parser.add_argument(
        "--departure",
        nargs="+",
        metavar="TIME",
        help="when the vehicle is there, such as 2024-05-31T08:30 (default: the last fix's time, or now)",
    )
    parser.add_argument("--user", metavar="ID", help="the driver (default: the fleet as a whole)")
    parser.add_argument(
        "--count", type=int, default=3, metavar="N", help="the most destinations, up to 10 (default: 3)"
    )
    parser.add_argument("--format", choices=("text", "json"), default="text", help="default: text")
    parser.add_argument(
        "--map", type=Path, metavar="FILE", help="draw the routes in a .png, .jpg, .svg or .pdf file"
    )
    add_set_option(parser, "change a search setting; networks=false predicts by the counting rule")
    add_costs_option(parser)
    add_table_options(parser)


def run(arguments: argparse.Namespace) -> int:
    """Print the likeliest destinations."""
    from nasr_jax.output.drivers import draw_predictions, predictions_as_text
    from nasr_jax.routing.queries import name_of

    if arguments.map:
        from nasr_jax.roads.pictures import check_picture_path

        check_picture_path(arguments.map)
    router = load_router(arguments)
    predictions = router.predict(
        source=arguments.source and " ".join(arguments.source),
        **so_far_and_departure(arguments, " ".join(arguments.departure or ()), router.dataset.timezone),
        user=arguments.user,
        count=arguments.count,
    )
    if arguments.user and name_of(arguments.user, router.users) not in router.users:
        warn_of_unknown(router, [arguments.user], "destinations")
    # Before printing, which ends the command if the reader has gone.
    if predictions and arguments.map:
        draw_predictions(router.dataset, predictions, arguments.map)
        log.info("Wrote %s.", arguments.map)
    if arguments.format == "json":
        print(json.dumps([prediction.to_dict() for prediction in predictions], allow_nan=False))
    elif predictions:
        show(predictions_as_text(router.dataset.network, predictions))
    if not predictions:
        log.warning("No known destination can be reached from here. Try another place, or pass --user.")
    return 0 if predictions else NO_ANSWER
