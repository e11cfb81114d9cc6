from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pytest

from nasr_jax.roads.network import build_network
from nasr_jax.roads.positions import RoadPosition, location_of, trace
from nasr_jax.traces.bridges import UsualBridges
from nasr_jax.traces.costs import from_learned
from nasr_jax.traces.matched import TripName, matched_trips
from nasr_jax.traces.matching import Habits, Matcher
from tests.roads.maps import random_network
from tests.traces.town import PLANE, drive, node_lists, place, town, traces_of, wait

STRAIGHT = [1, 11, 21, 31, 41, 51, 61, 71]
TOWN = town()


def trips_of(network, *drives, habits=None):
    names = [TripName("van", None, datetime.fromtimestamp(0, UTC))] * len(drives)
    return list(matched_trips(Matcher(network, habits=habits), traces_of(network, *drives), names))


def bridges(trip):
    return [(road.from_node, road.to_node, road.bridge) for road in trip.roads if road.bridge]


def edges_of(network, nodes):
    found = network.find_nodes(nodes)
    return network.find_edges(found[:-1], found[1:])


def test_a_trip_keeps_its_loop_its_wait_and_the_driven_part_of_its_end_roads():
    rows = wait(drive([(130, 200), 21, 22, 12, 11, (330, 200)], interval_s=10), 1, 60, interval_s=10)
    (trip,) = trips_of(TOWN, rows)
    assert trip.pieces == [[1, 11, 21, 22, 12, 11, 21]]
    assert [road.length_m for road in trip.roads] == pytest.approx([70, 200, 200, 200, 200, 130], abs=0.5)
    assert [road.end_s for road in trip.roads] == pytest.approx([7, 87, 107, 127, 147, 160], abs=0.1)
    assert (trip.length_m, trip.duration_s) == (pytest.approx(1000, abs=1), 160)
    assert trip.confidence > 0.99


@pytest.mark.parametrize("interval_s", [1, 15])
def test_each_fix_is_put_on_its_road(interval_s):
    rows = drive([(30, 206), (930, 206)], interval_s=interval_s)
    (trip,) = trips_of(TOWN, rows)
    lon, lat, distance_m = np.array([fix[2:5] for fix in trip.fixes]).T
    np.testing.assert_allclose(PLANE.project(lon, lat), rows[:, 1:] - [0, 6], atol=0.3)
    np.testing.assert_allclose(distance_m, 6, atol=0.2)
    assert trip.roads[trip.fixes[-1].road][1:3] == (41, 51)


def test_noise_at_a_junction_adds_no_road_to_either_end():
    assert trips_of(TOWN, drive([(188, 200), (812, 200)]))[0].pieces == [[11, 21, 31, 41]]


@pytest.mark.parametrize("interval_s", [1, 5, 15])
@pytest.mark.parametrize(
    ("changes", "route", "marked"),
    [
        ({"without": [(31, 41)]}, STRAIGHT, (31, 41, "wrong_way")),
        ({"bans": [(11, 21, 22)]}, [1, 11, 21, 22, 23], (21, 22, "banned_turn")),
    ],
)
def test_what_the_map_forbids_is_bridged_marked_and_kept_out_of_the_routes(
    changes, route, marked, interval_s
):
    network, rows = town(**changes), drive(route, interval_s=interval_s, m_per_s=6)
    (trip,) = trips_of(network, rows)
    assert (trip.pieces, bridges(trip)) == ([route], [marked])
    assert trip.length_m == pytest.approx(200 * (len(route) - 1), abs=2)
    assert max(fix.distance_m for fix in trip.fixes) < 15
    legal, at = Matcher(network).match(traces_of(network, rows)), route.index(marked[0])
    after = route[at + (marked[2] == "wrong_way") :]
    assert node_lists(network, legal.offsets, legal.edges) == [route[: at + 1], after]


def test_the_way_round_a_missing_road_joins_the_trip_but_is_not_its_length():
    (trip,) = trips_of(town(without=[(31, 41), (41, 31)]), drive(STRAIGHT))
    assert trip.pieces in ([[1, 11, 21, 31, 31 + side, 41 + side, 41, 51, 61, 71]] for side in (1, -1))
    assert [kind for _, _, kind in bridges(trip)] == ["missing_road"] * 3
    assert trip.length_m == pytest.approx(1400, abs=2)
    assert 0.5 < trip.confidence < 0.85


def test_a_trip_has_two_pieces_if_no_path_joins_them_and_none_if_far_from_every_road():
    river = [pair for row in range(8) for pair in ((30 + row, 40 + row), (40 + row, 30 + row))]
    far, crossing = trips_of(town(without=river), drive([(9e4, 0), (9.1e4, 0)]), drive(STRAIGHT))
    assert crossing.pieces == [[1, 11, 21, 31], [41, 51, 61, 71]]
    assert [road.piece for road in crossing.roads] == [0, 0, 0, 1, 1, 1]
    assert (far.pieces, far.length_m, far.confidence, far.fixes[0].road) == ([], 0, 0, None)


def test_a_ban_through_a_road_holds_for_those_who_came_by_it_alone():
    # 11, 21, 31, 32 is banned. The last edge is the copy of 21 to 31 that those from 11 drive.
    edges = [(11, 21), (20, 21), (21, 31), (31, 32), (31, 41), (21, 31)]
    nodes = sorted({node for edge in edges for node in edge})
    lon, lat = PLANE.unproject(np.array([place(node) for node in nodes]))
    ends = dict(zip(("from_ids", "to_ids"), zip(*edges, strict=True), strict=True))
    rules = {"original": [0, 1, 2, 3, 4, 2], "banned_turns": [(0, 2), (1, 5), (5, 3)]}
    network = build_network(node_ids=nodes, lon=lon, lat=lat, **ends, **rules)
    routes = [[11, 21, 31, 41], [20, 21, 31, 32], [21, 31, 41], [11, 21, 31, 32]]
    trips = trips_of(network, *map(drive, routes))
    assert [trip.pieces for trip in trips] == [[route] for route in routes]
    assert [trip.bridged for trip in trips] == [False, False, False, True]
    driven = [trip.paths[0].edges for trip in trips[:3]]
    assert [int((network.original[path] != path).sum()) for path in driven] == [1, 0, 0]


def test_learned_costs_fill_a_gap_of_ten_minutes_and_leave_dense_fixes_alone():
    liked, other = [0, 1, 2, 12, 22, 23, 24, 34, 44], [0, 10, 20, 30, 40, 41, 42, 43, 44]
    edge_m = 4 * TOWN.length_m
    edge_m[edges_of(TOWN, liked)] = 150
    habits = Habits(from_learned(TOWN, edge_m, np.zeros(len(TOWN.turns.to_edge)), 150))
    sparse = drive(liked, interval_s=600, m_per_s=1600 / 600)[[0, -1]]
    guessed, seen = trips_of(TOWN, sparse, drive(other), habits=habits)
    assert (guessed.pieces, seen.pieces) == ([liked], [other])
    assert guessed.confidence < 0.8 < seen.confidence
    assert trips_of(TOWN, sparse)[0].pieces != [liked]


@pytest.mark.parametrize("kind", ["wrong_way", "banned_turn"])
def test_a_usual_bridge_is_expected_between_sparse_fixes_and_is_still_marked(kind):
    if kind == "wrong_way":
        network = town(without=[(31, 41)])
        usual = UsualBridges(wrong_way=edges_of(network, [41, 31]))
    else:
        network = town(bans=[(21, 31, 41)])
        usual = UsualBridges(banned_turns=edges_of(network, [21, 31, 41])[None])
    rows = drive(STRAIGHT, interval_s=140)
    assert not trips_of(network, rows)[0].bridged
    (trip,) = trips_of(network, rows, habits=Habits(bridges=usual))
    assert (trip.pieces, bridges(trip)) == ([STRAIGHT], [(31, 41, kind)])


@pytest.mark.parametrize("seed", range(20))
def test_any_fixes_give_unbroken_pieces_in_order_of_time_whose_unmarked_roads_are_legal(seed):
    network, rng = random_network(seed), np.random.default_rng(seed)
    drives = []
    for size in rng.integers(1, 40, 25):
        near = np.repeat(rng.integers(network.node_count, size=size), rng.integers(1, 4, size))
        xy = PLANE.project(network.lon[near], network.lat[near])
        xy += rng.normal(0, rng.choice([2, 20, 90]), xy.shape)
        drives.append(np.column_stack([np.cumsum(rng.uniform(0.5, rng.choice([3, 20, 600]), len(xy))), xy]))
    trips = trips_of(network, *drives)
    assert sum(trip.bridged for trip in trips) > 0
    for trip, rows in zip(trips, drives, strict=True):
        assert len(trip.fixes) == len(rows)
        assert 0 <= trip.confidence <= 1
        assert trip.length_m >= 0
        times_s = [0, *(time_s for road in trip.roads for time_s in road[5:7]), trip.duration_s]
        assert times_s == sorted(times_s)
        edges = [edge for path in trip.paths for edge in path.edges]
        for (one, first), (two, second) in pairwise(zip(trip.roads, edges, strict=True)):
            if one.piece == two.piece:
                assert one.to_node == two.from_node
                assert one.bridge or two.bridge or network.find_turns(first, second) >= 0
        for road, edge in zip(trip.roads, edges, strict=True):
            assert road.bridge or road.from_node == network.node_ids[network.edge_from[edge]]
        for path in trip.paths:
            line, starts = trace(network, path)
            for step, (edge, (entered, _)) in enumerate(zip(*path, strict=True)):
                at = location_of(network, RoadPosition(edge, entered))
                assert at == pytest.approx(line[starts[step]], abs=1e-5)
        for fix in trip.fixes:
            if fix.position:
                assert fix.position.edge == edges[fix.road]
                assert location_of(network, fix.position) == pytest.approx((fix.lon, fix.lat), abs=1e-6)
