"""Recommend the route that a driver would take, for one query or a table of them."""

import argparse
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nasr_jax.cli.asking import (
    NO_ANSWER,
    add_run_option,
    load_router,
    show,
    so_far_and_departure,
    warn_of_unknown,
)
from nasr_jax.cli.costs_option import add_costs_option
from nasr_jax.cli.parser import MISTAKE
from nasr_jax.cli.set_option import SEARCH_SETTINGS, add_set_option
from nasr_jax.cli.table_options import add_table_options, table_options
from nasr_jax.errors import InputError
from nasr_jax.progress import log, progress

if TYPE_CHECKING:
    from nasr_jax.routing.driver_results import Reason
    from nasr_jax.routing.results import Route
    from nasr_jax.routing.router import Router


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add_run_option(parser)
    asked = parser.add_mutually_exclusive_group(required=True)
    asked.add_argument(
        "--query",
        nargs="+",
        metavar=("SOURCE DESTINATION", "DEPARTURE"),
        help="the source and the destination, each a node id or LAT,LON, then optionally the departure, "
        "such as 2024-05-31T08:30 (default: now)",
    )
    asked.add_argument(
        "--queries",
        type=Path,
        metavar="FILE",
        help="a table with the columns source and destination, and optionally user and either departure "
        "or arrive_by; prints a line of JSON for each row",
    )
    parser.add_argument(
        "--arrive-by", nargs="+", metavar="TIME", help="find the latest departure that arrives by this time"
    )
    parser.add_argument(
        "--confidence",
        type=float,
        metavar="CHANCE",
        help="the chance of arriving by that time (default: 0.9)",
    )
    parser.add_argument(
        "--why",
        action="store_true",
        help="give reasons for the route, from the driver's and the fleet's trips",
    )
    parser.add_argument(
        "--heading",
        metavar="DEG",
        help="the direction in which the vehicle faces, in degrees clockwise from north",
    )
    parser.add_argument("--arrival-heading", metavar="DEG", help="the direction in which it must arrive")
    parser.add_argument(
        "--so-far",
        nargs="+",
        metavar="NODE_OR_FILE",
        help="the trip up to now, as node ids or a file with lat, lon and time; leave SOURCE out of --query",
    )
    parser.add_argument("--user", metavar="ID", help="the driver (default: the fleet as a whole)")
    parser.add_argument("--format", choices=("text", "json", "geojson", "gpx"), help="default: text")
    parser.add_argument(
        "--alternatives",
        type=int,
        default=0,
        metavar="K",
        help="add up to K other routes (at most 5; not with --via)",
    )
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    parser.add_argument("--via", **several, metavar="PLACE", help="pass these places, in order")
    parser.add_argument(
        "--avoid",
        **several,
        metavar="ROAD",
        help="closed roads, each a street's name, two node ids as U:V, LAT,LON on it, or a junction's id",
    )
    parser.add_argument(
        "--map",
        type=Path,
        metavar="FILE",
        help="draw the routes and the shortest path in a .html, .png, .jpg, .svg or .pdf file",
    )
    add_set_option(parser, SEARCH_SETTINGS)
    add_costs_option(parser)
    add_table_options(parser)


def run(arguments: argparse.Namespace) -> int:
    """Answer the query or the table."""
    from nasr_jax.cli.typed_places import join_places, split_query

    keys = {
        "user": arguments.user,
        "via": join_places(arguments.via),
        "avoid": join_places(arguments.avoid),
        "alternatives": arguments.alternatives,
        "heading": arguments.heading,
        "arrival_heading": arguments.arrival_heading,
    }
    if arguments.confidence is not None:
        if not (arguments.arrive_by or arguments.queries):
            raise InputError("--confidence is the chance of arriving in time. Pass --arrive-by too.")
        keys["confidence"] = arguments.confidence
    if arguments.why and arguments.format not in (None, "text", "json"):
        raise InputError(f"--format {arguments.format} has no room for --why. Pass --format text or json.")
    if arguments.query:
        ends = ("destination",) if arguments.so_far else ("source", "destination")
        *places, departure = split_query(arguments.query, len(ends))
        if arguments.arrive_by and (departure or arguments.so_far):
            raise InputError(
                "--arrive-by chooses the departure. Give --query no time, and leave out --so-far."
            )
        return _answer_one(arguments, departure, keys | dict(zip(ends, places, strict=True)))
    if arguments.so_far:
        raise InputError("--so-far goes with one --query. In a table of queries, add a column so_far.")
    if arguments.map or arguments.format not in (None, "json"):
        raise InputError("--queries prints JSON Lines only. For a map or another format, pass one --query.")
    return _answer_table(arguments, keys)


def _answer_one(arguments: argparse.Namespace, departure: str, keys: dict[str, Any]) -> int:
    from nasr_jax.output.formats import FORMATS

    if arguments.map and not _is_page(arguments.map):
        from nasr_jax.roads.pictures import PICTURE_SUFFIXES

        if arguments.map.suffix.lower() not in PICTURE_SUFFIXES:
            raise InputError(f"End the name {arguments.map} in one of .html, {', '.join(PICTURE_SUFFIXES)}.")
    router = load_router(arguments)
    zone = router.dataset.timezone
    query = keys | (_arrive_by(arguments, zone) or so_far_and_departure(arguments, departure, zone))
    route = router.route(**query)
    if arguments.user and not route.personalized:
        warn_of_unknown(router, [arguments.user], "route")
    # Before printing, which ends the command if the reader has gone.
    if route.found and arguments.map:
        _draw(router, route, _as_driven(query, route), arguments.map)
    why = {"reasons": _reasons(router, query, route)} if arguments.why else {}
    show(FORMATS[arguments.format or "text"](router.dataset.network, route, **why))
    if route.message:
        log.warning("%s", route.message)
    if route.found and len(route.alternatives) < arguments.alternatives:
        log.info(
            "Found %d of the %d alternatives asked for. The others were too similar or too long.",
            len(route.alternatives),
            arguments.alternatives,
        )
    return 0 if route.found else NO_ANSWER


def _arrive_by(arguments: argparse.Namespace, zone: str) -> dict[str, float]:
    from nasr_jax.files.times import parse_time

    if not arguments.arrive_by:
        return {}
    return {"arrive_by": parse_time(" ".join(arguments.arrive_by), zone, date_order=arguments.date_order)}


def _as_driven(query: dict[str, Any], route: "Route") -> dict[str, Any]:
    """The query with the departure that was chosen for it, in place of a time to arrive by."""
    plain = {key: value for key, value in query.items() if key not in ("arrive_by", "confidence")}
    return plain | {"departure": route.departure.timestamp()} if route.departure else plain


def _reasons(router: "Router", query: dict[str, Any], route: "Route") -> list["Reason"] | None:
    if not len(route.edges):
        return [] if route.found else None
    return router.explain(route, departure=route.departure or query.get("departure"), user=query["user"])


def _answer_table(arguments: argparse.Namespace, keys: dict[str, Any]) -> int:
    from nasr_jax.cli.query_table import answer_table
    from nasr_jax.output.formats import as_json
    from nasr_jax.routing.results import Status

    options, router = table_options(arguments), load_router(arguments)
    keys |= _arrive_by(arguments, router.dataset.timezone)
    statuses: Counter[Status] = Counter()
    unknown: dict[str, None] = {}
    with progress("Queries", None) as advance:
        for query, route in answer_table(router, arguments.queries, options, keys):
            reasons = _reasons(router, query.keys, route) if arguments.why else None
            print(as_json(router.dataset.network, route, reasons))
            if not route.found and not statuses[route.status]:
                log.warning("%s", route.message)
            if route.found and query.keys["user"] and not route.personalized:
                unknown[query.keys["user"]] = None
            statuses[route.status] += 1
            advance(1)
    if unknown:
        warn_of_unknown(router, list(unknown), "route")
    log.info("Rows: %s.", ", ".join(f"{count:,} {status}" for status, count in statuses.items()) or "none")
    if not statuses or statuses[Status.OK] or statuses[Status.BUDGET_SPENT]:
        return 0
    return NO_ANSWER if statuses[Status.NO_ROUTE] else MISTAKE


def _is_page(path: Path) -> bool:
    return path.suffix.lower() in (".html", ".htm")


def _draw(router: "Router", route: "Route", query: dict[str, Any], path: Path) -> None:
    from nasr_jax.server.scenes import scene_of

    dataset, scene = router.dataset, scene_of(router, query, route)
    if _is_page(path):
        from nasr_jax.output.page import write_page

        write_page(scene, path)
    else:
        from nasr_jax.roads.pictures import plot_routes

        plot_routes(dataset.network, scene.legend(), path, title=scene.title, simulated=dataset.simulated)
    log.info("Wrote %s.", path)
