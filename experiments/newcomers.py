"""What `Router.with_history` gains for simulated drivers whom the model has never seen."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from experiments.pages import fill_page
from nasr_jax.datasets.simulator import CitySettings, simulate
from nasr_jax.datasets.trips import Split
from nasr_jax.evaluation.protocol import Queries, answers_of, held_out_trips, score_answers
from nasr_jax.files.atomic import write_json
from nasr_jax.routing.router import Router

_ROOT = Path(__file__).resolve().parents[1]
_NEWCOMERS = CitySettings(seed=1, drivers=20, trips=3000)
_HISTORY_SIZES = (0, 5, 20, 100)


def measure_newcomers(router: Router, settings: CitySettings, sizes: tuple[int, ...]) -> dict[str, Any]:
    """Mean F1 on new drivers' test trips, after showing the router each one's latest training trips."""
    network = router.dataset.network
    drivers = simulate(settings, network=network).dataset
    drivers = replace(drivers, users=tuple(f"newcomer {name}" for name in drivers.users))
    past, trips = drivers.trips.of_split(Split.TRAIN).in_order(), held_out_trips(drivers, Split.TEST)
    queries, mean_f1 = Queries.of(network, trips).for_router(drivers), {}
    for size in sizes:
        informed = router
        for user, name in enumerate(drivers.users if size else ()):
            history = [
                {
                    "nodes": network.node_ids[network.nodes_along(past.route(trip))],
                    "departure": past.departure[trip],
                }
                for trip in np.flatnonzero(past.user == user)[-size:]
            ]
            informed = informed.with_history(name, history)
        mean_f1[str(size)] = round(
            score_answers(network, trips, answers_of(informed.route_many(queries))).mean_f1, 4
        )
    return {"simulated": True, "drivers": settings.drivers, "queries": len(trips), "mean_f1": mean_f1}


def main() -> None:
    """Measure, and update the results page."""
    parser = argparse.ArgumentParser(prog="python -m experiments.newcomers", description=__doc__)
    parser.add_argument("run", nargs="?", default="runs/demo", help="a run on the simulated city")
    result = measure_newcomers(Router.load(parser.parse_args().run), _NEWCOMERS, _HISTORY_SIZES)
    write_json(_ROOT / "experiments/results/newcomers/demo.json", result)
    scores = result["mean_f1"]
    rows = [
        ["Trips given", *scores],
        ["---"] * (len(scores) + 1),
        ["Mean F1", *(f"{f1:.3f}" for f1 in scores.values())],
    ]
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    fill_page(_ROOT / "docs/results.md", {"newcomers": table})
    print(table)


if __name__ == "__main__":
    main()
