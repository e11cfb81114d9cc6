"""Measure how well a run predicts the routes, times and destinations of trips that it was not trained on."""

import argparse
from pathlib import Path

from nasr_jax.cli.costs_option import add_costs_option
from nasr_jax.cli.table_options import add_table_options, table_options
from nasr_jax.errors import InputError
from nasr_jax.progress import log


def per_class(text: str) -> int | None:
    """The value of --per-class: a count, or None for all."""
    if text.lower() == "all":
        return None
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number above 0 nor all")
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("run", type=Path, metavar="RUN", help="a folder made by `nasr train`")
    parser.add_argument(
        "--split",
        choices=("valid", "test"),
        default="test",
        help="the trips to score; use valid while choosing settings (default: test)",
    )
    which = parser.add_mutually_exclusive_group()
    which.add_argument(
        "--per-class",
        type=per_class,
        default="400",
        metavar="N|all",
        help="a seeded sample of this many short, medium and long trips (default: 400)",
    )
    which.add_argument(
        "--queries",
        type=Path,
        metavar="FILE",
        help="only the trips that this table names by source, destination, departure and user, in its order",
    )
    which.add_argument(
        "--replay",
        action="store_true",
        help="replay the trips in order of time, and score their times with live traffic and without; "
        "the figures go to RUN/replay.json",
    )
    other = parser.add_mutually_exclusive_group()
    other.add_argument(
        "--queries-out", type=Path, metavar="FILE", help="only write the queries as CSV, for another system"
    )
    other.add_argument(
        "--rival",
        type=Path,
        metavar="FILE",
        help="also score another system's routes: the table of --queries-out, with a column nodes",
    )
    parser.add_argument(
        "--json", type=Path, metavar="FILE", help="where to write the figures (default: RUN/evaluation.json)"
    )
    parser.add_argument("--routes-out", type=Path, metavar="FILE", help="write every route as JSON Lines")
    parser.add_argument("--map", type=Path, metavar="FILE", help="draw a typical trip, and print its route")
    parser.add_argument(
        "--junctions-only",
        action="store_true",
        help="score only routes between junctions; skip queries from points on roads, times and destinations",
    )
    parser.add_argument(
        "--vehicle-per-class",
        type=per_class,
        metavar="N",
        help="use only N trips of each length for the queries from points on roads, and 3 times N trips "
        "for destinations (default: as --per-class)",
    )
    add_costs_option(parser)
    add_table_options(parser)


def run(arguments: argparse.Namespace) -> int:
    """Evaluate."""
    if arguments.replay:
        return _replay(arguments)
    from nasr_jax.datasets.trips import Split
    from nasr_jax.evaluation.destinations import format_destinations
    from nasr_jax.evaluation.evaluate import further_figures, router_to_evaluate
    from nasr_jax.evaluation.protocol import held_out_trips
    from nasr_jax.evaluation.query_file import answers_in, trips_named_in, write_queries
    from nasr_jax.evaluation.report import Evaluation, format_table
    from nasr_jax.evaluation.travel_time import format_times
    from nasr_jax.evaluation.vehicle import format_vehicle
    from nasr_jax.files.atomic import write_json
    from nasr_jax.roads.pictures import check_picture_path

    named = f"-{arguments.costs.__name__}" if arguments.costs else ""
    figures = arguments.json or arguments.run / f"evaluation{named}.json"
    _check_outputs([figures, arguments.routes_out, arguments.map, arguments.queries_out], arguments)
    if arguments.map:
        check_picture_path(arguments.map)
    router, split = router_to_evaluate(arguments.run, arguments.costs), Split[arguments.split.upper()]
    if arguments.queries:
        trips = trips_named_in(arguments.queries, router.dataset, split, table_options(arguments))
        sample = {"queries_file": arguments.queries.name}
    else:
        trips = held_out_trips(router.dataset, split, per_class=arguments.per_class)
        sample = {"per_class": arguments.per_class or "all"}
    if arguments.queries_out:
        write_queries(arguments.queries_out, router.dataset, trips)
        log.info("Wrote %s queries to %s.", f"{len(trips):,}", arguments.queries_out)
        return 0

    rival = arguments.rival and answers_in(arguments.rival, router.dataset, trips, table_options(arguments))
    evaluation = Evaluation.of(router, trips, rival)
    summary = {"split": arguments.split, **sample, **evaluation.summary()}
    print(format_table(summary, "validation" if split == Split.VALID else "test"))
    if not arguments.junctions_only:
        summary |= further_figures(router, evaluation, arguments.per_class, arguments.vehicle_per_class)
        print(f"\n{format_vehicle(summary['vehicle'])}")
        print(f"\n{format_times(summary['travel_time'], router.durations.basis)}")
        print(f"\n{format_destinations(summary['destinations'])}")
    write_json(figures, summary)
    if arguments.routes_out:
        evaluation.write_routes(arguments.routes_out)
    if arguments.map:
        trip = evaluation.typical_trip()
        print(f"\n{evaluation.describe_trip(trip)}")
        evaluation.draw_trip(trip, arguments.map)
    log.info(
        "Wrote %s.", ", ".join(str(path) for path in (figures, arguments.routes_out, arguments.map) if path)
    )
    return 0


def _replay(arguments: argparse.Namespace) -> int:
    from nasr_jax.datasets.trips import Split
    from nasr_jax.evaluation.evaluate import router_to_evaluate
    from nasr_jax.evaluation.replay import format_replay, replay
    from nasr_jax.files.atomic import write_json

    if arguments.routes_out or arguments.map or arguments.junctions_only or arguments.vehicle_per_class:
        raise InputError("--replay scores only times. Give it no options but --split, --json and --costs.")
    path = arguments.json or arguments.run / "replay.json"
    _check_outputs([path], arguments)
    figures = replay(router_to_evaluate(arguments.run, arguments.costs), Split[arguments.split.upper()])
    print(format_replay(figures))
    write_json(path, {"split": arguments.split, **figures})
    log.info("Wrote %s.", path)
    return 0


def _check_outputs(outputs: list[Path | None], arguments: argparse.Namespace) -> None:
    """Refuse, before the work starts, an output that would replace an input or another output."""
    own = [arguments.run / "run.json", *arguments.run.glob("*.npz"), *arguments.run.glob("dataset/*")]
    taken = {path.resolve() for path in (*own, arguments.queries, arguments.rival) if path}
    for path in filter(None, outputs):
        if path.is_dir() or path.resolve() in taken:
            raise InputError(
                f"{path} is a folder, or a file that this command uses. Give the output another name."
            )
        taken.add(path.resolve())
