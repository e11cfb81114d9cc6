"""Add new trips and drivers to a run, or move it to a newer map. This is much faster than training again."""

import argparse
from pathlib import Path
from typing import Any

from nasr_jax.cli.network_options import add_network_options, network_options
from nasr_jax.cli.table_options import add_table_options, table_options
from nasr_jax.cli.trace_options import add_trace_options, trace_options
from nasr_jax.progress import log
from nasr_jax.traces.settings import CutSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("run", type=Path, metavar="RUN", help="a finished run, which is left as it is")
    several: dict[str, Any] = {"metavar": "PATH", "nargs": "+", "action": "extend"}
    given = parser.add_mutually_exclusive_group()
    given.add_argument("--traces", **several, help="GPS files, folders, globs or archives")
    given.add_argument("--routes", **several, help="tables of routes that are matched to the run's network")
    given.add_argument(
        "--state", type=Path, metavar="FOLDER", help="a server's state folder, whose finished trips are added"
    )
    parser.add_argument(
        "--network", metavar="PATH", help="a map to move the run to, in any form that `nasr prepare` reads"
    )
    parser.add_argument(
        "--held-out",
        action="store_true",
        help="also learn from the validation and test trips; the new run can be served, but not evaluated",
    )
    parser.add_argument(
        "--admit",
        action="append",
        default=[],
        metavar="ID",
        help="accept a forgotten driver's trips again; repeat it for several",
    )
    parser.add_argument("--out", required=True, type=Path, metavar="NEW", help="the folder of the new run")
    add_table_options(parser)
    add_network_options(parser)
    add_trace_options(parser, CutSettings())


def run(arguments: argparse.Namespace) -> int:
    """Update."""
    from nasr_jax.live.positions import finished_trips
    from nasr_jax.live.store import Store
    from nasr_jax.training.update import update

    given = {name: getattr(arguments, name) for name in ("traces", "routes", "held_out", "admit", "network")}
    given["network_settings"] = network_options(arguments)
    if arguments.state:
        given["traces"] = (
            {str(arguments.state): trips} if (trips := finished_trips(Store(arguments.state))) else {}
        )
    out = update(
        arguments.run, arguments.out, **given, options=table_options(arguments), **trace_options(arguments)
    )
    log.info("The run is in %s.", out)
    return 0
