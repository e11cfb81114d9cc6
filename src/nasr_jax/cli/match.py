"""Match GPS traces to the roads, and print each trip with its roads, times and confidence."""

import argparse
import io
import sys

from nasr_jax.cli.network_options import add_network_options, network_options
from nasr_jax.cli.table_options import table_options
from nasr_jax.cli.trace_options import add_matching_options, trace_options
from nasr_jax.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    roads = parser.add_mutually_exclusive_group(required=True)
    roads.add_argument(
        "--run",
        metavar="RUN",
        help="match to this run's roads, and fill long gaps with the routes that its fleet usually drives",
    )
    roads.add_argument("--network", metavar="PATH", help="match to this road map instead")
    parser.add_argument(
        "--format",
        dest="output",
        choices=("json", "geojson", "csv"),
        default="json",
        help="json prints a line for each trip (default: json)",
    )
    parser.add_argument(
        "--rows",
        choices=("trips", "roads", "fixes"),
        help="write a CSV row or GeoJSON feature for each trip, road or fix (default: trips)",
    )
    parser.add_argument(
        "--timezone", metavar="ZONE", help="such as Europe/Lisbon (default: the run's, or UTC)"
    )
    parser.add_argument(
        "--profile",
        choices=("car", "taxi", "bicycle"),
        default="car",
        help="the kind of vehicle, which decides the roads that it may use (default: car)",
    )
    add_matching_options(parser)
    add_network_options(parser)


def run(arguments: argparse.Namespace) -> int:
    """Print the trips as they are matched."""
    from nasr_jax.files.columns import MissingColumnError
    from nasr_jax.output.matched import as_csv, as_geojson, as_json_lines
    from nasr_jax.routing.match import each_trip, open_roads
    from nasr_jax.traces.formats.context import Reading

    if arguments.rows and arguments.output == "json":
        raise InputError(
            "A line of JSON has a trip's roads and fixes. For --rows, pass --format csv or geojson."
        )
    settings, options, profile = trace_options(arguments), table_options(arguments), arguments.profile
    matcher, zone = open_roads(
        arguments.run,
        arguments.network,
        arguments.timezone,
        profile,
        options,
        settings["matching"],
        network_options(arguments),
    )
    reading = Reading(arguments.traces, zone, settings["reading"], options, profile)
    trips, rows = each_trip(matcher, reading, settings["cutting"]), arguments.rows or "trips"
    if arguments.output == "csv" and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    texts = {
        "json": as_json_lines(trips),
        "geojson": as_geojson(trips, rows, matcher.network),
        "csv": as_csv(trips, rows),
    }
    try:
        sys.stdout.writelines(texts[arguments.output])
    except MissingColumnError as error:
        # The readers name the flag as `nasr prepare` spells it.
        raise InputError(str(error).replace("pass --format ", "pass --trace-format ")) from error
    return 0
