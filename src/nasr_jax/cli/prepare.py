"""Turn GPS traces, matched routes, a public data set or the simulated city into a data set."""

import argparse
from typing import Any

from nasr_jax.cli.network_options import add_network_options, network_options
from nasr_jax.cli.table_options import add_table_options, table_options
from nasr_jax.cli.trace_options import add_trace_options, trace_options
from nasr_jax.progress import log
from nasr_jax.traces.settings import CutSettings

_CITY = {
    "trips": "how many trips to simulate",
    "drivers": "how many drivers share them",
    "nodes": "roughly how many junctions the city has",
    "seed": "the same seed gives the same city and trips",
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
    parser.add_argument("--routes", **paths, help="matched routes, as user, departure, [split,] nodes")
    parser.add_argument(
        "--network",
        metavar="PATH",
        help="the roads: OpenStreetMap data, street centrelines, GraphML, or tables of nodes and edges "
        "(default: downloaded from OpenStreetMap)",
    )
    parser.add_argument(
        "--timezone", metavar="ZONE", help="such as Europe/Lisbon (default: a named set's, or UTC)"
    )
    parser.add_argument("--out", metavar="DATASET", help="the folder to write (default: data/NAME)")
    parser.add_argument(
        "--profile",
        choices=("car", "taxi", "bicycle"),
        help="the vehicle, which decides the roads taken from OpenStreetMap",
    )
    parser.add_argument(
        "--area", type=_area, metavar="W,S,E,N", help="the roads to download (default: around the traces)"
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
        city.add_argument(f"--{name}", type=int, metavar="N", help=about)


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
