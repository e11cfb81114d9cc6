"""Trips on another map. Node 23 of the grid is in column 2 and row 3, and a block is 200 m."""

from dataclasses import replace

import numpy as np
import pytest

from experiments.newer_map import changed_map
from nasr_jax.datasets.carrying import on_network
from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.illegal_moves import IllegalMoves
from nasr_jax.datasets.revising import NEW
from nasr_jax.datasets.travel_times import TravelTimes
from nasr_jax.datasets.trips import Trips
from nasr_jax.errors import InputError
from nasr_jax.roads import ragged
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.traces.routes import END_FIXES, ILLEGAL_MOVE
from tests.datasets.small import dataset_with_rules
from tests.roads.maps import network_of, pairs
from tests.traces.town import node_lists
from tests.traces.town import town as grid

STRAIGHT = list(range(1, 100, 10))


def driven(network, nodes):
    """One trip that departs at second 1,000, and takes 20 s for each edge."""
    at = network.find_nodes(nodes)
    trips = Trips.from_routes([network.find_edges(at[:-1], at[1:])], user=[0], departure=[1000])
    trips = replace(trips, step_s=np.full(len(nodes) - 1, 20, np.float32), end_fixes=np.ones(1, END_FIXES))
    return Dataset(
        "grid", network, trips, ("van",), "UTC", TravelTimes.learn(network, trips, trips.step_s, "UTC")
    )


def carry(dataset, network):
    revised, counts = on_network(dataset, network, "new.osm")
    trips = revised.dataset.trips
    (fate,) = (fate for fate, count in counts["trips"].items() if count)
    return fate, node_lists(network, trips.offsets, trips.edges), trips


def test_on_its_own_map_a_data_set_stays_what_it_is(town, tmp_path):
    for dataset in (town, dataset_with_rules(tmp_path)):
        revised, _ = on_network(dataset, dataset.network, "same")
        np.testing.assert_equal(revised.dataset.trips.arrays(), dataset.trips.in_order().arrays())


def test_split_roads_share_their_time_by_length_and_merged_ones_add_it_up():
    whole, cut = network_of([(0, 4), (4, 5)]), network_of([(0, 1), (1, 4), (4, 5)])
    fate, routes, trips = carry(driven(whole, [0, 4, 5]), cut)
    assert (fate, routes) == ("whole", [[0, 1, 4, 5]])
    np.testing.assert_allclose(trips.step_s, [5, 15, 20], 1e-3)
    np.testing.assert_allclose(carry(driven(cut, [0, 1, 4, 5]), whole)[2].step_s, [40, 20], 1e-3)
    # A trip that starts within a merged road starts at the nearer junction.
    np.testing.assert_allclose(carry(driven(cut, [1, 4, 5]), whole)[2].step_s, [20 * 4 / 3, 20], 1e-3)
    _, routes, trips = carry(driven(network_of([(0, 3), (3, 4), (4, 5)]), [3, 4, 5]), whole)
    assert (routes, trips.departure.tolist()) == ([[4, 5]], [1020])


def test_a_trip_is_led_round_a_removed_road_at_its_own_pace_and_without_a_loop():
    old, new = (
        network_of([(0, 1), (1, 2), (2, 3), (3, 4)]),
        [(0, 1), (1, 2), (2, 1), (1, 12), (12, 3), (3, 4)],
    )
    fate, routes, trips = carry(driven(old, [0, 1, 2, 3, 4]), network_of(new))
    assert (fate, routes) == ("led round a gap", [[0, 1, 12, 3, 4]])
    np.testing.assert_allclose(trips.step_s, [20, 25.04, 25.04, 20], 1e-3)


@pytest.mark.parametrize(
    ("changes", "second", "departure"),
    [
        ({"without": [(40 + row, 50 + row) for row in range(4)]}, STRAIGHT[5:], 1100),
        ({"bans": [(31, 41, 51)]}, STRAIGHT[4:], 1080),
    ],
)
def test_a_trip_is_cut_at_a_new_ban_or_where_the_way_round_is_long(changes, second, departure):
    fate, routes, trips = carry(driven(grid(size=10), STRAIGHT), grid(size=10, **changes))
    assert (fate, routes, trips.departure.tolist()) == ("cut", [STRAIGHT[:5], second], [1000, departure])
    assert np.isnan(trips.end_fixes["time_s"][:, 0]).tolist() == [True, False]


def test_a_map_of_another_place_is_refused():
    with pytest.raises(InputError, match=r"new\.osm lacks the roads of 100% of the distance"):
        carry(driven(grid(), [1, 11]), network_of([(1, 11)]))


def test_illegal_moves_stay_where_the_new_map_forbids_them_too():
    old = grid(without=[(3, 2), (5, 4)], bans=[(1, 11, 12), (1, 11, 10)])
    new, edge = grid(without=[(5, 4)], bans=[(1, 11, 10)]), pairs(old).index
    moves = [(NO_EDGE, edge((2, 3))), (NO_EDGE, edge((4, 5))), *old.banned_turns.tolist()]
    rows = np.array([(1, 0, *move) for move in moves], ILLEGAL_MOVE)
    revised, _ = on_network(replace(driven(old, [1, 11]), illegal_moves=IllegalMoves(rows)), new, "new")
    kept = revised.dataset.illegal_moves.rows[["before", "edge"]].tolist()
    assert kept == [(NO_EDGE, pairs(new).index((4, 5))), tuple(new.banned_turns[0])]


def test_averages_that_came_without_the_trips_own_times_keep_their_speeds():
    old = driven(network_of([(0, 4), (4, 5)]), [0, 4, 5])
    times = TravelTimes(np.array([80.0, 7.0]), np.full(24, 1.5))
    old = replace(old, trips=replace(old.trips, step_s=None), travel_times=times)
    carried = on_network(old, network_of([(0, 1), (1, 4), (4, 5)]), "new").revised.dataset.travel_times
    np.testing.assert_allclose(carried.along([0, 1, 2], 8), [30, 90, 10.5], 1e-3)


def test_on_a_changed_map_every_trip_is_legal_counted_and_keeps_its_driver_and_split(town):
    network = changed_map(town.network)
    revised, counts = on_network(town, network, "changed")
    trips, is_new = revised.dataset.trips, revised.edge_was == NEW
    goes_on = np.diff(ragged.owners(trips.offsets)) == 0
    assert (network.find_turns(trips.edges[:-1], trips.edges[1:])[goes_on] >= 0).all()
    assert sum(counts["trips"].values()) == len(town.trips) < 2 * counts["trips"]["whole"]
    assert 0 < counts["roads"]["gone"] < 0.04 * town.network.edge_count
    for name in ("user", "split"):
        np.testing.assert_array_equal(getattr(trips, name), getattr(town.trips, name)[revised.trip_was])
    assert not is_new.any()
    np.testing.assert_array_equal(network.road_class, town.network.road_class[revised.edge_was])
    assert (network.lon == town.network.lon[revised.node_was]).sum() > 0.97 * town.network.node_count
