"""Rank new GPS trips by how far they stray from the fleet's usual route."""

import argparse
import io
import sys
from pathlib import Path

from nasr_jax.cli.table_options import table_options
from nasr_jax.cli.trace_options import add_matching_options, trace_options
from nasr_jax.errors import InputError
from nasr_jax.progress import log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("run", type=Path, metavar="RUN", help="a folder made by `nasr train`")
    parser.add_argument(
        "--format", dest="output", choices=("csv", "json"), default="csv", help="default: csv"
    )
    parser.add_argument("--top", type=int, metavar="N", help="print only the N most unusual trips")
    parser.add_argument(
        "--map",
        type=Path,
        metavar="FILE",
        help="draw the most unusual trip as a picture; with --top N, draw N numbered pictures",
    )
    add_matching_options(parser)


def run(arguments: argparse.Namespace) -> int:
    """Print the ranking."""
    from nasr_jax.output.detours import as_csv, as_json_lines, draw_detour
    from nasr_jax.routing.match import each_trip
    from nasr_jax.routing.router import Router
    from nasr_jax.runs.habits import matcher_of
    from nasr_jax.traces.formats.context import Reading

    top, picture, settings = arguments.top, arguments.map, trace_options(arguments)
    if top is not None and top < 1:
        raise InputError(f"--top cannot be {top}. Give 1 or more.")
    if picture:
        from nasr_jax.roads.pictures import check_picture_path

        check_picture_path(picture)
    router = Router.load(arguments.run)
    dataset, matcher = router.dataset, matcher_of(router.run, settings["matching"])
    reading = Reading(
        arguments.traces,
        dataset.timezone,
        settings["reading"],
        table_options(arguments),
        dataset.profile or "car",
    )
    detours = router.detours(each_trip(matcher, reading, settings["cutting"]))
    judged = [detour for detour in detours if detour.usual]
    if len(judged) < len(detours):
        unjudged = f"{len(detours) - len(judged):,}"
        log.warning("%s trips could not be matched or routed. They are listed last, with no score.", unjudged)
    for rank, detour in enumerate(judged[: top or 1] if picture else (), 1):
        path = picture.with_stem(f"{picture.stem}-{rank}") if top and top > 1 else picture
        draw_detour(dataset.network, detour, path, simulated=dataset.simulated)
        log.info("Wrote %s.", path)
    if arguments.output == "csv" and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    sys.stdout.write((as_csv if arguments.output == "csv" else as_json_lines)(detours[:top]))
    return 0
