from dataclasses import replace

import numpy as np
import pytest

from nasr_jax import Router
from nasr_jax.datasets.trips import Split
from nasr_jax.evaluation.destinations import evaluate_destinations, format_destinations
from nasr_jax.roads.geometry import haversine_m


@pytest.fixture
def few(router, town, monkeypatch):
    """The router, with only some of the validation trips left to evaluate on."""
    trips = town.trips.take(np.flatnonzero(town.trips.split == Split.VALID)[::10])
    monkeypatch.setattr(router, "dataset", replace(router.dataset, trips=trips))
    return trips


def test_the_figures_are_those_of_asking_predict(router, town, few):
    figures, network = evaluate_destinations(router, Split.VALID), town.network
    assert figures["trips"] == len(few)
    for stage, name, asked in [
        ("start", "nasr", router),
        ("first_road", "counting_rule", Router(router.run, networks=False)),
        ("halfway", "fleet", router),
    ]:
        rows = []
        for trip in range(len(few)):
            nodes = network.nodes_along(few.route(trip))
            roads = {"start": 0, "first_road": 1, "halfway": max(1, len(few.route(trip)) // 2)}[stage]
            predictions = asked.predict(
                so_far=network.node_ids[nodes[: roads + 1]].tolist(),
                departure=int(few.departure[trip]),
                user=None if name == "fleet" else town.users[few.user[trip]],
            )
            end = (network.lon[nodes[-1]], network.lat[nodes[-1]])
            off_m = [haversine_m(*each.destination[::-1], *end) for each in predictions]
            rows.append((off_m[0] < 300, min(off_m) < 300, off_m[0] / 1000, predictions[0].probability))
        assert list(figures[stage][name].values()) == pytest.approx(np.mean(rows, 0), rel=0.01)


def test_a_trip_without_a_guess_is_a_miss(router, few, monkeypatch):
    monkeypatch.setattr(router.predictor, "guesses", lambda *_: [])
    figures = evaluate_destinations(router, Split.VALID, 5)
    halfway = figures["halfway"]["nasr"]
    assert (figures["trips"], halfway["hit"], halfway["among_three"], halfway["probability"]) == (5, 0, 0, 0)
    assert 0 < halfway["error_km"] < figures["start"]["nasr"]["error_km"]
    assert len(format_destinations(figures).splitlines()) == 2 + 9
