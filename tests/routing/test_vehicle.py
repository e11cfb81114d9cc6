"""A trained router, asked as a vehicle asks."""

from itertools import pairwise

import numpy as np
import pyarrow as pa
import pytest

from nasr_jax import QueryError, Router, Status, Waypoint
from nasr_jax.roads.geometry import haversine_m
from nasr_jax.roads.positions import RoadPath, RoadPosition, heading_at, location_of, opposite_edges, trace
from tests.routing.asking import agreement, held_out


def spot(network, edge, share=0.5):
    return location_of(network, RoadPosition(int(edge), share))[::-1]


def facing(network, edge, share=0.5):
    return heading_at(network, RoadPosition(int(edge), share))


def gap_m(first, second):
    return haversine_m(*first[::-1], *second[::-1])


def angle(first, second):
    return abs((first - second + 180) % 360 - 180)


def assert_drivable(network, route):
    assert route.nodes == network.node_ids[network.nodes_along(route.edges)].tolist()
    assert (network.find_turns(route.edges[:-1], route.edges[1:]) >= 0).all()
    assert (route.path.driven >= 0).all()
    assert sum(route.leg_sizes) == len(route.edges) == len(route.edge_duration_s)
    np.testing.assert_array_equal(
        route.line[[0, -1]].round(7)[:, ::-1], [route.waypoints[0], route.waypoints[-1]]
    )
    along_m = haversine_m(*route.line[:-1].T, *route.line[1:].T).sum()
    assert route.length_m == pytest.approx(along_m, rel=2e-3, abs=0.1)


def random_queries(network, count):
    """Ends on one road, on neighbouring ones and far apart, each with or without a heading."""
    random, opposite = np.random.default_rng(0), opposite_edges(network)
    for _ in range(count):
        first = random.integers(network.edge_count)
        near = [first, max(opposite[first], 0), network.out_offsets[network.edge_to[first]]]
        last = random.choice([*near, *random.integers(network.edge_count, size=3)])
        (start, end), (leaves, arrives) = random.uniform(0.1, 0.9, 2), random.random(2) < 0.5
        yield {
            "source": spot(network, first, start),
            "destination": spot(network, last, end),
            "heading": facing(network, first, start) if leaves else None,
            "arrival_heading": facing(network, last, end) if arrives else None,
            "departure": 0,
        }


def assert_answers_random_queries(router, count):
    network = router.dataset.network
    queries = list(random_queries(network, count))
    for query, route in zip(queries, router.route_many(queries), strict=True):
        assert route.found, query
        assert_drivable(network, route)
        ends = (("source", "heading", route.path.start), ("destination", "arrival_heading", route.path.end))
        for (place, heading, position), waypoint in zip(ends, route.waypoints, strict=True):
            assert gap_m(query[place], waypoint) < 15
            assert gap_m(location_of(network, position)[::-1], waypoint) < 0.05
            assert query[heading] is None or angle(query[heading], heading_at(network, position)) < 46


@pytest.mark.parametrize("budget", [2000, 2])
def test_routes_between_random_points_are_legal_unbroken_and_as_long_as_their_line(trained_run, budget):
    assert_answers_random_queries(Router.load(trained_run, expansion_budget=budget), 300)


def test_along_one_road_the_route_is_the_piece_between_the_points(router):
    network = router.dataset.network
    for edge in np.flatnonzero(network.length_m > 60)[::25]:
        route = router.route(source=spot(network, edge, 0.3), destination=spot(network, edge, 0.8))
        assert route.edges.tolist() == [edge]
        assert route.length_m == pytest.approx(network.length_m[edge] / 2, abs=0.1)
        assert route.to_dict()["waypoints"] == list(map(list, route.waypoints))


def test_knowing_the_end_roads_beats_snapping_to_junctions(router, trained_run):
    network, (trips, queries) = router.dataset.network, held_out(router.dataset, 150)
    for trip, query in enumerate(queries):
        query["source"], query["destination"] = (spot(network, edge) for edge in trips.route(trip)[[0, -1]])
    at_junctions = Router.load(trained_run, snap_to="junction").route_many(queries)
    assert all((route.path.driven == 1).all() for route in at_junctions)
    assert agreement(router.route_many(queries), trips) > agreement(at_junctions, trips) + 0.03


def test_a_route_drives_on_at_a_via_point_unless_it_may_turn_around(router):
    network = router.dataset.network
    edge = np.flatnonzero((opposite_edges(network) >= 0) & (network.length_m > 100))[0]
    home, via = spot(network, edge, 0.2), spot(network, edge, 0.6)
    query = {"source": home, "heading": facing(network, edge, 0.2), "via": [via], "destination": home}
    straight, turned = router.route(**query), router.route(**query, continue_straight=False)
    assert turned.length_m == pytest.approx(0.8 * network.length_m[edge], abs=0.1)
    assert straight.length_m > turned.length_m + 10
    assert straight.legs[0].path.end == straight.legs[1].path.start
    for route in (straight, turned):
        assert_drivable(network, route)
        assert gap_m(route.waypoints[1], via) < 0.05


def test_continue_straight_forbids_turning_around_at_a_junction(router):
    network = router.dataset.network
    edge = np.flatnonzero(
        (opposite_edges(network) >= 0) & (np.diff(network.out_offsets)[network.edge_to] > 3)
    )[0]
    home, via = network.node_ids[network.nodes_along([edge])].tolist()
    assert router.route(source=home, via=[via], destination=home).nodes == [home, via, home]
    route = router.route(source=home, via=[via], destination=home, continue_straight=True)
    assert route.nodes[:2] == [home, via]
    assert route.nodes[2] != home


def test_alternatives_join_the_same_points(router):
    network, others = router.dataset.network, 0
    for query in random_queries(network, 20):
        route = router.route(**query, alternatives=2)
        for other in route.alternatives:
            assert_drivable(network, other)
            assert other.waypoints == route.waypoints
            others += 1
    assert others > 3


def test_a_point_on_an_avoided_road_moves_off_it(router):
    network, (trips, (query,)) = router.dataset.network, held_out(router.dataset, 1)
    source = spot(network, trips.route(0)[0])
    route = router.route(**query | {"source": source, "avoid": [source]})
    assert route.found
    assert not set(route.edges) & set(router.places.closed_edges([source]))


def test_the_rest_of_a_trip_goes_on_legally_from_the_arriving_road(router):
    network, (trips, queries) = router.dataset.network, held_out(router.dataset, 60)
    for trip, query in enumerate(queries):
        # Every other vehicle has driven another trip's roads, and so is far from any recommended route.
        driven = trips.route(trip - trip % 2)[:5]
        nodes = network.node_ids[network.nodes_along(driven)].tolist()
        rest = router.route(**query | {"source": None, "so_far": nodes})
        assert (rest.nodes[0], rest.nodes[-1]) == (nodes[-1], query["destination"])
        edges = np.append(driven, rest.edges)
        assert (network.find_turns(edges[:-1], edges[1:]) >= 0).all()


def test_the_model_sees_the_whole_trip_so_far(router):
    network, (trips, queries) = router.dataset.network, held_out(router.dataset, 20)
    trip = trips.sizes.argmax()
    nodes = network.node_ids[network.nodes_along(trips.route(trip))].tolist()
    asked = [queries[trip] | {"source": None, "so_far": nodes[first:10]} for first in (0, 4, 8)]
    routes = router.route_many(asked)
    assert len({route.cost for route in routes}) == 3
    assert [router.route(**query).cost for query in asked] == pytest.approx(
        [route.cost for route in routes], abs=1e-4
    )


def test_a_trip_so_far_of_one_node_is_a_source_and_one_that_has_arrived_stays(router):
    _, (query,) = held_out(router.dataset, 1)
    route = router.route(**query)
    assert router.route(**query | {"source": None, "so_far": [query["source"]]}) == route
    assert router.route(**query | {"source": None, "so_far": route}).nodes == [query["destination"]]


@pytest.mark.parametrize("form", ["tuples", "mappings", "table"])
def test_raw_fixes_are_matched_and_the_route_starts_at_the_last(router, form):
    network, (trips, queries) = router.dataset.network, held_out(router.dataset, 20)
    trip = trips.sizes.argmax()
    driven = RoadPath.along(trips.route(trip)[:8], end=0.6)
    line = trace(network, driven)[0]
    points = [
        *(point for pair in pairwise(line) for point in np.linspace(*pair, 2, endpoint=False)),
        line[-1],
    ]
    fixes = [(float(lat), float(lon), 1.7e9 + 10 * number) for number, (lon, lat) in enumerate(points)]
    named = [dict(zip(("Latitude", "lon", "time"), fix, strict=True)) for fix in fixes]
    so_far = {"tuples": fixes[::-1], "mappings": named, "table": pa.Table.from_pylist(named)}[form]
    rest = router.route(so_far=so_far, destination=queries[trip]["destination"])
    assert rest.path.start == (driven.end.edge, pytest.approx(0.6, abs=0.01))
    assert_drivable(network, rest)
    assert rest == router.route(
        so_far=fixes, destination=queries[trip]["destination"], departure=fixes[-1][2]
    )


def test_a_vehicle_that_has_not_moved_starts_where_it_stands(router):
    network, (trips, (query,)) = router.dataset.network, held_out(router.dataset, 1)
    here, heading = spot(network, trips.route(0)[0]), facing(network, trips.route(0)[0])
    parked = query | {"source": None, "so_far": [(*here, 1.7e9 + second) for second in range(5)]}
    assert router.route(**parked, heading=heading) == router.route(
        **query | {"source": Waypoint(here, heading)}
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"source": None}, "Give one of the two"),
        ({"so_far": [1, 2]}, "Give one of the two"),
        ({"source": None, "so_far": []}, "is empty"),
        ({"source": None, "so_far": [(45.0, 7.0)]}, "Fix 1 of the trip so far"),
        ({"source": None, "so_far": [{"lat": 45.0, "lon": 7.0, "time": "soon"}]}, "Fix 1 of the trip so far"),
        ({"source": None, "so_far": [-5, -6]}, "no node of the network"),
        ({"heading": "left"}, "heading cannot be"),
        ({"continue_straight": "no"}, "True or False"),
    ],
)
def test_a_bad_vehicle_query_says_why(router, keys, message):
    _, (query,) = held_out(router.dataset, 1)
    with pytest.raises(QueryError, match=message):
        router.route(**query | keys)
    assert router.route_many([query | keys])[0].status == Status.INVALID_QUERY
