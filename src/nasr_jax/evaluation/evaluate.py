"""All of a run's figures on held-out trips."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from nasr_jax.datasets.trips import Split
from nasr_jax.errors import InputError
from nasr_jax.evaluation.destinations import evaluate_destinations
from nasr_jax.evaluation.protocol import LENGTH_CLASSES, held_out_trips
from nasr_jax.evaluation.report import Evaluation
from nasr_jax.evaluation.travel_time import evaluate_times
from nasr_jax.evaluation.vehicle import evaluate_vehicle
from nasr_jax.routing.router import Router
from nasr_jax.runs.run import HELD_OUT, Run
from nasr_jax.search.costs import Costs


def evaluate(
    run: Router | Path | str,
    *,
    split: str = "test",
    per_class: int | None = 400,
    junctions_only: bool = False,
) -> dict[str, Any]:
    """The figures that `nasr evaluate` writes as JSON. Nothing is written.

    Args:
        run: A run's folder, or a router.
        split: "test", or "valid" for choosing settings.
        per_class: A seeded sample of this many short, medium and long trips, or None for all.
        junctions_only: Skip the queries that a vehicle asks, the travel times and the destinations.
    """
    if split not in ("valid", "test") or not (per_class is None or per_class > 0):
        raise InputError("Evaluate on the split 'valid' or 'test', with a per_class above 0 or None.")
    router = router_to_evaluate(run)
    evaluation = Evaluation.of(
        router, held_out_trips(router.dataset, Split[split.upper()], per_class=per_class)
    )
    figures = {"split": split, "per_class": per_class or "all", **evaluation.summary()}
    return figures if junctions_only else figures | further_figures(router, evaluation, per_class)


def router_to_evaluate(run: Router | Path | str, costs: type[Costs] | None = None) -> Router:
    """The router of a run that still has trips which it has not seen."""
    opened = run.run if isinstance(run, Router) else Run.load(run)
    if HELD_OUT in opened.changes:
        raise InputError(
            f"{opened.folder} has learned from its validation and test trips (`nasr update --held-out`), so "
            "a score on them would mean nothing. Evaluate the run that it was made from."
        )
    return run if isinstance(run, Router) else Router(opened, costs)


def further_figures(
    router: Router, evaluation: Evaluation, per_class: int | None, vehicle_per_class: int | None = None
) -> dict[str, Any]:
    """Those beyond the paper's protocol: a vehicle's queries, travel times and destinations.

    A vehicle asks for all the evaluation's trips, or for `vehicle_per_class` of each class of them.
    Destinations are predicted for as many trips as the lower of the two allows, whatever their lengths.
    """
    split = Split(evaluation.trips.split[0])
    asked = (
        held_out_trips(replace(router.dataset, trips=evaluation.trips), split, per_class=vehicle_per_class)
        if vehicle_per_class
        else evaluation.trips
    )
    most = min(filter(None, (per_class, vehicle_per_class)), default=None)
    return {
        "vehicle": evaluate_vehicle(router, asked),
        "travel_time": evaluate_times(router, split),
        "destinations": evaluate_destinations(router, split, most and most * len(LENGTH_CLASSES)),
    }
