"""Write each road's traffic and speeds, and the places where trips contradict the map."""

import argparse
from pathlib import Path

from nasr_jax.progress import log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("run", metavar="RUN", help="a run, or a data set's folder or name")
    parser.add_argument(
        "--out", required=True, type=Path, metavar="FILE", help="the file to write or replace"
    )
    parser.add_argument(
        "--format",
        choices=("csv", "parquet", "geojson", "gpkg", "osrm"),
        help="osrm is OSRM's segment speed file (default: by the suffix of FILE)",
    )
    parser.add_argument(
        "--min-drivers",
        type=int,
        default=3,
        metavar="N",
        help="leave out figures that rest on fewer drivers, since they can show where one lives (default: 3)",
    )
    parser.add_argument(
        "--contradictions", action="store_true", help="write only the roads on which trips contradict the map"
    )
    parser.add_argument("--held-out", action="store_true", help="count the validation and test trips too")
    parser.add_argument(
        "--period",
        metavar="NAME",
        help="for osrm, the speeds of night, morning_rush, day, evening_rush, evening or weekend_day",
    )


def run(arguments: argparse.Namespace) -> int:
    """Write the file."""
    from nasr_jax.output.roads import export_roads

    names = ("format", "min_drivers", "contradictions", "held_out", "period")
    out = export_roads(arguments.run, arguments.out, **{name: getattr(arguments, name) for name in names})
    log.info("Wrote %s.", out)
    return 0
