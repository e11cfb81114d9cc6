"""Coordinates on hand-made maps, joined by the shortest path so that every length is known."""

import numpy as np
import pytest

from nasr_jax import QueryError, Waypoint
from nasr_jax.datasets.trips import Trips
from nasr_jax.roads.ends import ends_of
from nasr_jax.roads.paths import PathFinder
from nasr_jax.routing.places import Places
from nasr_jax.runs.settings import SearchSettings
from tests.roads.maps import network_of, pairs, place

NORTH, EAST, SOUTH, WEST = 0, 90, 180, 270


def both_ways(*roads):
    return [edge for road in roads for edge in (road, road[::-1])]


def on(first, second, share, east_m=0.0):
    lon, lat = np.average([place(first), place(second)], 0, [1 - share, share])
    return float(lat), float(lon + east_m / 83_800)


def map_of(edges, **options):
    return network_of(edges, length_m=[100] * len(edges), **options)


def drive(network, source, destination, **settings):
    """The nodes, and the metres driven."""
    places = Places(network, 500, SearchSettings(**settings))
    ends = ends_of(network, places.stop(source, "source").end, places.stop(destination, "destination").end)
    path = ends.path(PathFinder(network).between(ends).tolist()).trimmed()
    return network.node_ids[network.nodes_along(path.edges)].tolist(), round(100 * path.driven.sum())


def roads_of(network, stop):
    return [pairs(network)[choice.position.edge] for choice in stop.choices]


BLOCK = [(11, 12), (12, 22), (22, 21), (21, 11)]
ONE_WAY, TWO_WAY, STREET = map_of(BLOCK), map_of(both_ways(*BLOCK)), map_of(both_ways((11, 12), (12, 13)))


@pytest.mark.parametrize(
    ("network", "start", "end", "expected"),
    [
        (ONE_WAY, 0.2, 0.7, ([11, 12], 50)),
        (ONE_WAY, 0.7, 0.2, ([11, 12, 22, 21, 11, 12], 350)),
        (ONE_WAY, 0.4, 0.4, ([11, 12], 0)),
        (TWO_WAY, 0.2, 0.7, ([11, 12], 50)),
        (TWO_WAY, 0.7, 0.2, ([12, 11], 50)),
    ],
)
def test_two_points_on_one_road(network, start, end, expected):
    assert drive(network, on(11, 12, start), on(11, 12, end)) == expected


def test_a_vehicle_that_faces_away_goes_round_the_block_and_else_turns_at_a_junction():
    source, destination = Waypoint(on(11, 12, 0.7), NORTH), on(11, 12, 0.2)
    assert drive(TWO_WAY, source, destination) == ([11, 12, 22, 21, 11, 12], 350)
    assert drive(STREET, source, destination) == ([11, 12, 11], 110)


def test_an_arrival_heading_is_kept():
    assert drive(STREET, on(11, 12, 0.2), Waypoint(on(12, 13, 0.5), SOUTH)) == ([11, 12, 13, 12], 230)


@pytest.mark.parametrize(
    ("approach", "side", "expected"),
    [("curb", "right", (11, 12)), ("curb", "left", (12, 11)), ("opposite", "right", (12, 11))],
)
def test_an_approach_chooses_the_direction_of_a_two_way_road(approach, side, expected):
    asked, settings = (
        Waypoint(on(11, 12, 0.5, east_m=8), approach=approach),
        SearchSettings(driving_side=side),
    )
    assert roads_of(STREET, Places(STREET, 500, settings).stop(asked, "destination")) == [expected]
    assert roads_of(ONE_WAY, Places(ONE_WAY, 500, settings).stop(asked, "destination")) == [(11, 12)]


def test_a_coordinate_within_a_metre_of_a_junction_or_beyond_a_dead_end_is_that_junction():
    places = Places(STREET, 500, SearchSettings())
    for spot, node in ((on(12, 13, 0.005), 12), (on(12, 13, 1.5), 13)):
        stop = places.stop(spot, "source")
        assert (STREET.node_ids[stop.node], stop.choices) == (node, ())
    assert places.stop(on(12, 13, 0.02), "source").on_road


def test_snap_to_junction_takes_the_nearest_one():
    assert drive(STREET, on(11, 12, 0.3), on(12, 13, 0.6), snap_to="junction") == ([11, 12, 13], 200)


def test_a_heading_at_a_junction_chooses_the_road():
    assert drive(TWO_WAY, Waypoint(11, EAST), 12) == ([11, 21, 22, 12], 300)
    assert drive(TWO_WAY, 11, Waypoint(12, WEST)) == ([11, 21, 22, 12], 300)
    # No road leaves this corner northwards, but one reaches it so.
    assert drive(TWO_WAY, Waypoint(12, NORTH), 22) == ([12, 22], 100)


@pytest.mark.parametrize(
    ("heading", "message"),
    [(SOUTH, "direction 180. Those there lead in 0"), ("up", "cannot be 'up'"), (400, "cannot be")],
)
def test_a_heading_that_no_road_has_is_an_error(heading, message):
    with pytest.raises(QueryError, match=message):
        drive(ONE_WAY, Waypoint(on(11, 12, 0.5), heading), 22)


@pytest.mark.parametrize("heading", [44, -44, 316, "20°", "20,5", "", float("nan")])
def test_a_heading_has_a_tolerance_and_may_be_empty(heading):
    assert drive(ONE_WAY, Waypoint(on(11, 12, 0.5), heading), 12) == ([11, 12], 50)


def test_under_a_bridge_the_road_where_trips_start_is_the_likelier():
    network = map_of([(21, 23), (12, 32)])
    spot = (place(22)[1] + 3 / 111_000, place(22)[0] + 3 / 83_800)
    for edge, road in enumerate(pairs(network)):
        trips = Trips.from_routes([[edge]] * 9, user=[0] * 9, departure=range(9), split=[0] * 9)
        stop = Places(network, 500, SearchSettings(), trips).stop(spot, "source")
        assert roads_of(network, stop)[0] == road
        assert stop.choices[1].penalty_m > 50


def test_a_stop_on_a_closed_or_cut_off_road_moves_to_the_nearest_other():
    network = map_of([*both_ways(*BLOCK), (31, 32)])
    places = Places(network, 500, SearchSettings())
    island = places.stop(on(31, 32, 0.5), "source")
    assert sorted(roads_of(network, places.reconnected(island))) == [(21, 22), (22, 21)]
    assert sorted(roads_of(network, places.opened(island, places.closed_edges(["31:32"])))) == [
        (21, 22),
        (22, 21),
    ]
