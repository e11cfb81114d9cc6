"""Recommend the route that a driver would take, for one query or a table of them."""

import argparse
import re
import sys
import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nasr_jax.cli.costs_option import add_costs_option
from nasr_jax.cli.set_option import add_set_option
from nasr_jax.cli.table_options import add_table_options, table_options
from nasr_jax.errors import InputError
from nasr_jax.progress import log, progress

if TYPE_CHECKING:
    from nasr_jax.routing.results import Route
    from nasr_jax.routing.router import Router

_NO_ROUTE, _MISTAKE = 1, 2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("--run", type=Path, metavar="RUN", help="default: the newest run under runs/")
    asked = parser.add_mutually_exclusive_group(required=True)
    asked.add_argument(
        "--query",
        nargs="+",
        metavar=("SOURCE DESTINATION", "DEPARTURE"),
        help="two places, each a node id or LAT,LON, then ISO 8601 or Unix seconds (default: now)",
    )
    asked.add_argument(
        "--queries",
        type=Path,
        metavar="FILE",
        help="a table of source, destination, departure and user; prints a line of JSON for each row",
    )
    parser.add_argument("--heading", metavar="DEG", help="the way the vehicle faces, clockwise from north")
    parser.add_argument("--arrival-heading", metavar="DEG", help="the way it must face when it arrives")
    parser.add_argument(
        "--so-far",
        nargs="+",
        metavar="NODE",
        help="the trip up to now, as node ids or a table of lat, lon and time; --query then has no SOURCE",
    )
    parser.add_argument("--user", metavar="ID", help="the driver (default: the fleet as a whole)")
    parser.add_argument("--format", choices=("text", "json", "geojson", "gpx"), help="default: text")
    parser.add_argument("--alternatives", type=int, default=0, metavar="K", help="add up to K other routes")
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    parser.add_argument("--via", **several, metavar="PLACE", help="pass these places, in order")
    parser.add_argument(
        "--avoid",
        **several,
        metavar="ROAD",
        help="closed roads, each a street's name, two node ids as U:V, LAT,LON on it, or a junction's id",
    )
    parser.add_argument("--map", type=Path, metavar="FILE", help="draw the routes in a .png or .html file")
    add_set_option(parser, "change a search setting, such as snap_to, heading_tolerance or snap_radius_m")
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
    if arguments.query:
        ends = ("destination",) if arguments.so_far else ("source", "destination")
        *places, departure = split_query(arguments.query, len(ends))
        return _answer_one(arguments, departure, keys | dict(zip(ends, places, strict=True)))
    if arguments.so_far:
        raise InputError("--so-far goes with one --query. In a table of queries, add a column so_far.")
    if arguments.map or arguments.format not in (None, "json"):
        raise InputError("--queries prints JSON Lines only. For a map or another format, pass one --query.")
    return _answer_table(arguments, keys)


def _load(arguments: argparse.Namespace) -> "Router":
    from nasr_jax.routing.router import Router
    from nasr_jax.runs.run import newest_run

    folder = arguments.run or newest_run()
    if not arguments.run:
        log.info("Using %s, the newest run. --run chooses another.", folder)
    return Router.load(folder, arguments.costs, **dict(arguments.set))


def _answer_one(arguments: argparse.Namespace, departure: str, keys: dict[str, Any]) -> int:
    from nasr_jax.files.times import parse_time
    from nasr_jax.output.formats import FORMATS

    if arguments.map and not _is_page(arguments.map):
        from nasr_jax.roads.pictures import PICTURE_SUFFIXES

        if arguments.map.suffix.lower() not in PICTURE_SUFFIXES:
            raise InputError(f"End the name {arguments.map} in one of .html, {', '.join(PICTURE_SUFFIXES)}.")
    router = _load(arguments)
    if arguments.so_far:
        keys["so_far"] = _so_far(arguments, router.dataset.timezone)
    moment = parse_time(departure or time.time(), router.dataset.timezone, date_order=arguments.date_order)
    if not departure and arguments.so_far and isinstance(keys["so_far"], list):
        moment = max(time_s for *_, time_s in keys["so_far"])
    query: dict[str, Any] = keys | {"departure": moment}
    route = router.route(**query)
    if arguments.user and not route.personalized:
        _warn_of_unknown(router, [arguments.user])
    # Before printing, which ends the command if the reader has gone.
    if route.found and arguments.map:
        _draw(router, route, query, arguments)
    text, encoding = FORMATS[arguments.format or "text"](router.dataset.network, route), sys.stdout.encoding
    print(text.encode(encoding or "utf-8", "replace").decode(encoding or "utf-8"))
    if route.message:
        log.warning("%s", route.message)
    if route.found and len(route.alternatives) < arguments.alternatives:
        log.info("Really different alternatives: %d of %d.", len(route.alternatives), arguments.alternatives)
    return 0 if route.found else _NO_ROUTE


def _so_far(arguments: argparse.Namespace, zone: str) -> Any:
    from nasr_jax.cli.query_table import read_fixes

    words = " ".join(arguments.so_far)
    return (
        words
        if re.fullmatch(r"[-\d\s,;\[\]]+", words)
        else read_fixes(Path(words), zone, table_options(arguments))
    )


def _answer_table(arguments: argparse.Namespace, keys: dict[str, Any]) -> int:
    from nasr_jax.cli.query_table import answer_table
    from nasr_jax.output.formats import as_json
    from nasr_jax.routing.results import Status

    options, router = table_options(arguments), _load(arguments)
    statuses: Counter[Status] = Counter()
    unknown: dict[str, None] = {}
    with progress("Queries", None) as advance:
        for query, route in answer_table(router, arguments.queries, options, keys):
            print(as_json(router.dataset.network, route))
            if not route.found and not statuses[route.status]:
                log.warning("%s", route.message)
            if route.found and query.keys["user"] and not route.personalized:
                unknown[query.keys["user"]] = None
            statuses[route.status] += 1
            advance(1)
    if unknown:
        _warn_of_unknown(router, list(unknown))
    log.info("Rows: %s.", ", ".join(f"{count:,} {status}" for status, count in statuses.items()) or "none")
    if not statuses or statuses[Status.OK] or statuses[Status.BUDGET_SPENT]:
        return 0
    return _NO_ROUTE if statuses[Status.NO_ROUTE] else _MISTAKE


def _warn_of_unknown(router: "Router", users: list[str]) -> None:
    from difflib import get_close_matches

    from nasr_jax.files.values import shown

    others = f" (as are {len(users) - 1:,} more)" if len(users) > 1 else ""
    closest = get_close_matches(users[0], router.users, 1, cutoff=0)[0]
    log.warning(
        "The user %s is unknown%s, and gets the fleet's route. The closest known name is %s.",
        shown(users[0]),
        others,
        shown(closest),
    )


def _is_page(path: Path) -> bool:
    return path.suffix.lower() in (".html", ".htm")


def _draw(router: "Router", route: "Route", query: dict[str, Any], arguments: argparse.Namespace) -> None:
    from nasr_jax.output.scene import Scene

    scene = Scene.of(router.dataset, route, router.cheapest_route(query), arguments.user, query["departure"])
    if _is_page(arguments.map):
        from nasr_jax.output.page import write_page

        write_page(scene, arguments.map)
    else:
        from nasr_jax.roads.pictures import plot_routes

        plot_routes(router.dataset.network, scene.legend(), arguments.map, title=scene.title)
    log.info("Wrote %s.", arguments.map)
