"""Measure what a fleet asks of a run, and print the tables."""

import argparse
import json
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from experiments.detours import measure_detours
from experiments.pages import fill_page
from experiments.updates import measure_update
from nasr_jax.datasets.trips import Split
from nasr_jax.evaluation.protocol import held_out_trips
from nasr_jax.evaluation.travel_time import evaluate_times
from nasr_jax.evaluation.vehicle import ROUTERS, evaluate_vehicle
from nasr_jax.files.atomic import write_json
from nasr_jax.progress import log
from nasr_jax.routing.router import Router

_ROOT = Path(__file__).resolve().parents[1]
_RESULTS = _ROOT / "experiments/results/fleet/figures.json"


def _measure_vehicle(router: Router) -> dict[str, dict[str, float]]:
    trips = held_out_trips(router.dataset, Split.TEST, per_class=400)
    guided = evaluate_vehicle(Router(router.run, networks=False), trips)
    return {
        kind: row | {"guide": guided[kind]["nasr"]} for kind, row in evaluate_vehicle(router, trips).items()
    }


_MEASURES: dict[str, Callable[[Router], Any]] = {
    "vehicle": _measure_vehicle,
    "times": lambda router: evaluate_times(router, Split.TEST),
    "detours": measure_detours,
    "update": lambda router: measure_update(router.dataset),
}
_HEADERS = {
    "vehicle": ["Mean F1", "Query", "NASR", "Learned costs", "Shortest path", "`networks=false`"],
    "times": [
        "Data",
        "Trips",
        "Known",
        "Model",
        "Its median bias",
        "In its range",
        "Roads' averages",
        "Speed limits",
    ],
    "detours": [
        "Area under the ROC curve",
        "Planted",
        "Untouched",
        "`score`",
        "Length over the usual way's",
        "Over the shortest path's",
    ],
    "update": ["Data", "Run", "Mean F1", "Seconds"],
}


def tables(figures: dict[str, dict[str, Any]]) -> dict[str, str]:
    """Markdown by measure, from the figures by measure and title."""
    written = {}
    for measure, titles in figures.items():
        rows = [
            [title if not at else "", *row]
            for title, found in titles.items()
            if found
            for at, row in enumerate(_rows(measure, found))
        ]
        header = _HEADERS[measure]
        written[measure] = "\n".join(
            f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows]
        )
    return written


def _rows(measure: str, found: dict[str, Any]) -> Iterator[list[str]]:
    if measure == "detours":
        areas = (f"{found[name]:.3f}" for name in ("score", "ratio_to_usual", "ratio_to_shortest"))
        yield [f"{found['planted']:,}", f"{found['untouched']:,}", *areas]
        return
    for kind, row in found.items():
        if measure == "vehicle":
            yield [kind, *(f"{row[name]:.3f}" for name in (*ROUTERS, "guide"))]
        elif measure == "update":
            yield [kind, f"{row['mean_f1']:.3f}", str(row["seconds"])]
        elif model := row.get("model"):
            own = (f"{model['error']:.3f}", f"{model['median_bias']:+.1%}", f"{model['coverage']:.1%}")
            rules = (f"{row[name]['error']:.3f}" for name in ("averages", "speed_limits"))
            yield [f"{row['trips']:,}", "the route" if kind == "driven" else "only the ends", *own, *rules]


def main() -> None:
    """Measure one run."""
    parser = argparse.ArgumentParser(prog="python -m experiments.fleet", description=__doc__)
    parser.add_argument("run", type=Path, help="a run of the default preset")
    parser.add_argument("title", help="what the tables call its data")
    parser.add_argument("measures", nargs="+", choices=_MEASURES, help="update trains twice more")
    parser.add_argument(
        "--publish",
        action="store_true",
        help="also write the figures into docs/results.md and experiments/results/",
    )
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s", force=True)
    log.setLevel(logging.INFO)
    router = Router.load(arguments.run)
    title = arguments.title + " (simulated)" * router.dataset.simulated
    for measure in arguments.measures:
        found = _MEASURES[measure](router)
        print(tables({measure: {title: found}})[measure])
        # The data may be private, and the docs are in version control.
        if arguments.publish:
            figures = json.loads(_RESULTS.read_text("utf-8")) if _RESULTS.exists() else {}
            figures.setdefault(measure, {})[title] = found
            write_json(_RESULTS, figures)
            fill_page(_ROOT / "docs/results.md", tables(figures))


if __name__ == "__main__":
    main()
