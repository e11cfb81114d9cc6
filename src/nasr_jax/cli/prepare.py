"""Turn GPS traces, matched routes, a public data set or the simulated city into a data set."""

import argparse
from typing import Any

from nasr_jax.cli.network_options import add_network_options, network_options
from nasr_jax.cli.table_options import add_table_options, table_options
from nasr_jax.cli.trace_options import add_trace_options, trace_options
from nasr_jax.progress import log
from nasr_jax.traces.settings import CutSettings

_CITY = {
    "trips": "how many trips to simulate (default: 6000)",
    "drivers": "how many drivers share them (default: 40)",
    "nodes": "roughly how many junctions the city has (default: 2000)",
    "seed": "the same seed gives the same city and trips (default: 0)",
    "movers": "how many of the drivers move house (default: 0)",
    "moving_day": "the day on which they move, counted from 0 (default: 28)",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        "name",
        nargs="?",
        metavar="NAME",
        help="demo, ann_arbor, beijing_taxi, beijing_bicycle, porto_taxi, san_francisco_taxi, or a new name",
    )
    paths: dict[str, Any] = {"metavar": "PATH", "nargs": "+", "action": "extend"}
    parser.add_argument("--traces", **paths, help="GPS files, folders, globs or archives")
    parser.add_argument(
        "--routes",
        **paths,
        help="tables of routes that are already matched, with the columns user, departure, nodes and "
        "optionally split",
    )
    parser.add_argument(
        "--network",
        metavar="PATH",
        help="the road map: an OpenStreetMap extract, GraphML, GeoPackage, shapefile, or a folder with "
        "nodes.csv and edges.csv (default: download from OpenStreetMap)",
    )
    parser.add_argument(
        "--timezone",
        metavar="ZONE",
        help="the city's time zone, such as Europe/Lisbon (default: UTC, or that of a public data set)",
    )
    parser.add_argument("--out", metavar="DATASET", help="the folder to write (default: data/NAME)")
    parser.add_argument(
        "--profile",
        choices=("car", "taxi", "bicycle"),
        help="the kind of vehicle, which decides the roads that it may use "
        "(default: car, or that of a public data set)",
    )
    parser.add_argument(
        "--area",
        type=_area,
        metavar="W,S,E,N",
        help="the box to download roads for, as west, south, east, north (default: around the traces)",
    )
    parser.add_argument(
        "--one-cut",
        action="store_true",
        help="split training, validation and test trips at the same two moments for all users "
        "(default: split each user's trips separately)",
    )
    add_table_options(parser)
    add_network_options(parser)
    add_trace_options(parser, CutSettings())
    city = parser.add_argument_group("the simulated city, demo")
    for name, about in _CITY.items():
        city.add_argument(f"--{name.replace('_', '-')}", type=int, metavar="N", help=about)


def _area(text: str) -> tuple[float, ...]:
    try:
        west, south, east, north = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError("give four numbers, such as -8.7,41.1,-8.5,41.2") from None
    return west, south, east, north


def run(arguments: argparse.Namespace) -> int:
    """Prepare the data set and print its report."""
    from nasr_jax.datasets.prepare import prepare
    from nasr_jax.datasets.simulator import CitySettings

    given = vars(arguments)
    city = {name: given[name] for name in _CITY if given[name] is not None}
    folder = prepare(
        arguments.name,
        **{
            name: given[name]
            for name in ("network", "traces", "routes", "timezone", "out", "profile", "area", "one_cut")
        },
        **trace_options(arguments),
        options=table_options(arguments),
        network_settings=network_options(arguments),
        city=CitySettings(**city) if city else None,
    )
    if (report := folder / "report.txt").exists():
        print(report.read_text(encoding="utf-8"), end="")
        log.info("The data set is in %s, and a picture of its traffic in %s.", folder, folder / "report.png")
    return 0
