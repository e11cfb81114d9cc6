from itertools import pairwise

import numpy as np
import pytest

from nasr_jax.roads.positions import RoadPath, RoadPosition, location_of, opposite_edges, trace
from nasr_jax.server import match
from tests.server.serving import path_of

START_S = 1_717_142_400


@pytest.fixture(scope="module")
def driven(town):
    """A trip from the middle of its first road to the middle of its last, with a fix on each road."""
    edges = town.trips.route(town.trips.sizes.argmax())[:12]
    return RoadPath.along(edges, 0.5, 0.5), [location_of(town.network, RoadPosition(e, 0.5)) for e in edges]


def ask(client, points, seconds=None, **options):
    if seconds is not None:
        options["timestamps"] = ";".join(str(START_S + second) for second in seconds)
    return client.get(path_of(points, "match"), params=options)


@pytest.mark.parametrize("seconds", [range(0, 360, 30), None])
def test_a_trace_gives_its_route_with_a_leg_between_each_two_fixes(client, town, driven, seconds):
    (path, points), network = driven, town.network
    answer = ask(client, points, seconds, overview="full", geometries="geojson", annotations="nodes").json()
    (matching,), tracepoints = answer["matchings"], answer["tracepoints"]
    nodes = network.node_ids[network.nodes_along(path.edges)].tolist()
    assert [leg["annotation"]["nodes"] for leg in matching["legs"]] == [nodes[n : n + 3] for n in range(11)]
    assert matching["distance"] == pytest.approx(path.driven @ network.length_m[path.edges], abs=1)
    assert matching["confidence"] > 0.9
    line = np.array(matching["geometry"]["coordinates"])
    np.testing.assert_allclose(line[[0, -1]], trace(network, path)[0][[0, -1]], atol=2e-6)
    np.testing.assert_allclose([each["location"] for each in tracepoints], points, atol=2e-6)
    assert [(each["matchings_index"], each["waypoint_index"]) for each in tracepoints] == [
        (0, n) for n in range(12)
    ]


def test_an_outlier_is_null_a_repeated_fix_is_a_leg_of_nothing_and_waypoints_choose_the_legs(client, driven):
    points = [*driven[1][:4], (0.5, 0.5), driven[1][4], *driven[1][4:]]
    answer = ask(client, points, range(0, 420, 30), steps="true").json()
    assert [each and each["waypoint_index"] for each in answer["tracepoints"][3:7]] == [3, None, 4, 5]
    legs = answer["matchings"][0]["legs"]
    assert legs[4]["distance"] == 0
    assert all(
        one["steps"][-1]["maneuver"]["location"] == two["steps"][0]["maneuver"]["location"]
        for one, two in pairwise(legs)
    )
    chosen = ask(client, points, range(0, 420, 30), waypoints="0;3;13").json()
    assert [each["waypoint_index"] for each in chosen["tracepoints"][:4]] == [0, None, None, 1]
    assert len(chosen["matchings"][0]["legs"]) == 2
    assert ask(client, points, range(0, 420, 30), waypoints="0;4;13").json()["code"] == "NoMatch"


def test_over_ten_minutes_without_a_fix_split_a_trace_unless_gaps_are_ignored(client, driven):
    seconds = [30 * n + 600 * (n > 5) for n in range(12)]
    split = ask(client, driven[1], seconds).json()["tracepoints"]
    assert [each["matchings_index"] for each in split] == [0] * 6 + [1] * 6
    assert len(ask(client, driven[1], seconds, gaps="ignore", tidy="true").json()["matchings"]) == 1


def test_a_radius_widens_the_search_around_its_fix(client, town):
    network = town.network
    west = network.geometry_xy[network.geometry_xy[:, 0].argmin()]
    points = np.stack(network.plane.unproject(west - np.array([[130, 0], [131, 0]])), 1).tolist()
    assert ask(client, points, [0, 15]).json()["code"] == "NoMatch"
    assert ask(client, points, [0, 15], radiuses="50;50").json()["tracepoints"][0][
        "distance"
    ] == pytest.approx(130, abs=1)


@pytest.mark.parametrize(
    ("count", "options", "code"),
    [
        (1, {}, "InvalidOptions"),
        (match.MAX_FIXES + 1, {}, "TooBig"),
        (2, {"timestamps": "1"}, "InvalidOptions"),
        (2, {"timestamps": "2;1"}, "InvalidValue"),
        (2, {"timestamps": "1;1717142400000"}, "InvalidQuery"),
        (2, {"radiuses": "5;-1"}, "InvalidQuery"),
        (2, {"bearings": "90,10;"}, "InvalidOptions"),
        (2, {"gaps": "fill"}, "InvalidQuery"),
        (2, {"alternatives": "true"}, "InvalidQuery"),
    ],
)
def test_a_bad_request_has_its_code(client, driven, count, options, code):
    response = ask(client, driven[1][:1] * count, **options)
    assert (response.status_code, response.json()["code"]) == (400, code)


def test_a_full_queue_is_refused(client, driven, monkeypatch):
    monkeypatch.setattr(client.served.queues.traces, "load", 64)
    assert ask(client, driven[1]).status_code == 503


@pytest.mark.parametrize("waypoints", [{}, {"waypoints": "0;6"}])
def test_a_matching_turns_round_in_mid_street(client, town, waypoints):
    network = town.network
    edge = int(np.argmax(network.length_m * (opposite_edges(network) >= 0)))
    points = [location_of(network, RoadPosition(edge, share / 10)) for share in (1, 3, 5, 7, 5, 3, 1)]
    answer = ask(client, points, range(0, 105, 15), steps="true", annotations="distance", **waypoints).json()
    (matching,) = answer["matchings"]
    assert matching["distance"] == pytest.approx(1.2 * network.length_m[edge], abs=2)
    steps = [step for leg in matching["legs"] for step in leg["steps"]]
    assert sum(step["distance"] for step in steps) == pytest.approx(matching["distance"], abs=1)
    np.testing.assert_allclose([each["location"] for each in answer["tracepoints"]], points, atol=2e-6)
