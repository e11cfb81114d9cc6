import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from nasr_jax.cli import main
from nasr_jax.datasets.trips import Split
from nasr_jax.errors import InputError
from nasr_jax.evaluation import travel_time
from nasr_jax.evaluation.replay import DELAY_S, _rerouted, format_replay, replay, traffic_before
from nasr_jax.roads.conditions import USUAL


def with_trips(router, trips):
    dataset = replace(router.dataset, trips=trips)
    return SimpleNamespace(dataset=dataset, run=router.run, durations=router.durations)


@pytest.fixture(scope="module")
def busy_hour(town):
    """The test trips, moved into one hour."""
    trips = town.trips.of_split(Split.TEST)
    return replace(trips, departure=1_700_040_000 + 15 * np.arange(len(trips)), end_fixes=None)


def test_nothing_is_known_before_it_happened(router, busy_hour):
    moment_s = 1_700_040_000 + 1800
    left_s = np.concatenate(
        [
            start + np.cumsum(s)
            for start, s in zip(
                busy_hour.departure, np.split(busy_hour.step_s, busy_hour.offsets[1:-1]), strict=True
            )
        ]
    )

    def speeds(slow_from_s):
        trips = replace(busy_hour, step_s=busy_hour.step_s + 50 * (left_s > slow_from_s))
        ((traffic, _),) = traffic_before(router, trips, np.array([moment_s]))
        return traffic.at(moment_s).speeds

    assert np.array_equal(speeds(moment_s - DELAY_S), speeds(np.inf))
    assert speeds(moment_s - DELAY_S - 300).sum() < speeds(np.inf).sum()
    assert next(traffic_before(router, busy_hour, busy_hour.departure))[0].at(moment_s) is USUAL


def test_live_times_learn_of_a_slow_hour(router, busy_hour):
    figures = replay(with_trips(router, replace(busy_hour, step_s=1.6 * busy_hour.step_s)), Split.TEST)
    assert (figures["driven"]["trips"], figures["most_changed"]["trips"]) == (240, 24)
    assert figures["most_changed"]["error_saved"] > figures["driven"]["error_saved"] > 0.25
    assert figures["driven"]["live"]["coverage"] > figures["driven"]["usual"]["coverage"]


def test_only_routes_that_jams_changed_are_compared_with_the_driven_ones(router, busy_hour):
    network, trips = router.dataset.network, busy_hour.take(np.arange(3))
    driven = [network.node_ids[network.nodes_along(trips.route(trip))].tolist() for trip in range(3)]
    usual, live = (
        [SimpleNamespace(nodes=nodes) for nodes in routes] for routes in (driven, [*driven[:2], []])
    )
    figures = _rerouted(router, trips, usual, live)
    assert figures == {"trips": 1, "usual": 1.0, "live": 0.0}
    assert "1 routes. Their F1 is 0.000, and 1.000 without" in format_replay({"rerouted": figures})
    assert _rerouted(router, trips, usual, usual) == {"trips": 0}


def test_trips_without_times_cannot_be_replayed(router, busy_hour):
    with pytest.raises(InputError, match="nothing to replay"):
        replay(with_trips(router, replace(busy_hour, step_s=None)), Split.TEST)


def test_a_trip_without_a_route_is_an_error_but_has_no_range_to_miss():
    predicted_s = np.array([[110, 90, 130], [50, 40, 60], [0, np.nan, np.nan]])
    figures = travel_time.errors_of(np.full(3, 100.0), predicted_s)
    assert figures == {"error": 0.5333, "median_bias": -0.5, "coverage": 0.5}


def test_the_command_prints_what_it_writes(trained_run, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(travel_time, "_MOST_TRIPS", 10)
    command = [
        "evaluate",
        str(trained_run),
        "--replay",
        "--split",
        "valid",
        "--json",
        str(tmp_path / "r.json"),
    ]
    assert main([*command, "--junctions-only"]) == 2
    assert main(command) == 0
    figures, printed = json.loads((tmp_path / "r.json").read_text()), capsys.readouterr().out
    assert figures["split"] == "valid"
    assert f"{figures['driven']['live']['error']:.1%}" in printed.splitlines()[2]
    assert f"{figures['door_to_door']['usual']['error']:.1%}" in printed.splitlines()[5]
