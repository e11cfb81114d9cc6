"""Durations, tables, detours and the notebook's views."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

from experiments.detours import as_matched, planted
from nasr_jax import Router, Waypoint, to_arrow
from nasr_jax.datasets.travel_times import TravelTimes
from nasr_jax.output.detours import as_csv
from nasr_jax.roads.paths import PathFinder
from nasr_jax.routing.results import summary_of
from tests.routing.asking import held_out
from tests.routing.test_vehicle import facing, spot

OLD_RUN = Path(__file__).parents[1] / "stored/run-2"


def test_a_duration_lies_in_its_range_and_is_the_sum_of_its_steps(router):
    trips, queries = held_out(router.dataset, 100)
    routes = router.route_many(queries)
    for route in routes:
        assert 0 < route.duration_low_s < route.duration_s < route.duration_high_s
        assert route.edge_duration_s.sum() == pytest.approx(route.duration_s)
    low, high = np.array([(route.duration_low_s, route.duration_high_s) for route in routes]).T
    assert 0.65 < np.mean((low < trips.durations_s()) & (trips.durations_s() < high)) < 0.95


def test_a_driven_route_is_timed_better_than_by_speed_limits(router):
    network, (trips, queries) = router.dataset.network, held_out(router.dataset, 40)
    nodes = [network.node_ids[network.nodes_along(trips.route(trip))].tolist() for trip in range(len(trips))]
    scored = [
        router.score(ids, departure=query["departure"], user=query["user"]).duration_s
        for ids, query in zip(nodes, queries, strict=True)
    ]
    limits = [network.free_flow_s[trips.route(trip)].sum() for trip in range(len(trips))]
    model_error, limits_error = abs(np.array([scored, limits]) / trips.durations_s() - 1).mean(1)
    assert model_error < 0.7 * limits_error


def test_a_run_without_times_of_trips_has_no_range_and_says_what_it_has():
    router = Router.load(OLD_RUN)
    route = router.route(source=122, destination=81, departure=0)
    assert (route.duration_basis, route.duration_low_s, route.to_dict()["duration_high_s"]) == (
        "averages",
        None,
        None,
    )
    untimed = replace(router.dataset, travel_times=TravelTimes.free_flow(router.dataset.network))
    route = Router(replace(router.run, dataset=untimed)).route(source=122, destination=81, departure=0)
    assert route.duration_s == pytest.approx(untimed.network.free_flow_s[route.edges].sum())
    assert "at speed limits" in summary_of(route)


def test_a_tables_cells_are_the_cheapest_routes_and_near_the_recommended(router):
    network, random = router.dataset.network, np.random.default_rng(0)
    first, *others = random.integers(network.edge_count, size=7)
    places = [Waypoint(spot(network, first, 0.7), facing(network, first, 0.7)), spot(network, first, 0.3)]
    places += [spot(network, edge) for edge in others] + network.node_ids[
        network.nodes_along([first])
    ].tolist()
    asked = {"departure": 1_714_000_000, "user": router.users[0]}
    table = router.table(places, **asked)
    queries = [{"source": source, "destination": to, **asked} for source in places for to in places]
    finder = PathFinder(network, *router.context(*asked.values()).plain_costs())
    cheapest = [router.cheapest_route(query, finder) for query in queries]
    same = np.isclose(table.length_m.ravel(), [route.length_m for route in cheapest], atol=0.01)
    # The two differ only in what a turn onto an end's road costs.
    assert same.mean() > 0.9
    np.testing.assert_allclose(
        table.duration_s.ravel()[same],
        np.array([route.duration_s for route in cheapest])[same],
        rtol=1e-3,
        atol=0.01,
    )
    assert (np.diag(table.duration_s) == 0).all()
    recommended = np.array([route.duration_s for route in router.route_many(queries)])
    assert np.median(abs(table.duration_s.ravel() - recommended) / (recommended + 1)) < 0.05


def test_planted_detours_rank_above_the_trips_that_they_were_planted_in(router):
    dataset, (trips, _) = router.dataset, held_out(router.dataset, 40)
    finder, random = PathFinder(dataset.network), np.random.default_rng(0)
    pairs = [
        (trip, planted(dataset.network, finder, trips.route(trip), random)) for trip in range(len(trips))
    ]
    driven = [
        as_matched(dataset, trips, trip, edges, name)
        for trip, longer in pairs
        if longer is not None
        for name, edges in (("real", trips.route(trip)), ("=planted", longer))
    ]
    unmatched = replace(driven[0], paths=[], trip="lost")
    *ranked, last = router.detours([unmatched, *driven])
    assert (last.trip.trip, last.score) == ("lost", None)
    assert np.mean([detour.trip.trip == "=planted" for detour in ranked[: len(ranked) // 2]]) > 0.8
    top = ranked[0]
    assert top.extra_m == pytest.approx(top.trip.length_m - top.usual.length_m)
    assert top.left_node in top.usual.nodes
    following = top.trip.pieces[0][top.trip.pieces[0].index(top.left_node) + 1]
    assert following != top.usual.nodes[top.usual.nodes.index(top.left_node) + 1]
    assert ",'=planted," in as_csv([*ranked, last]).splitlines()[1]


def test_a_route_is_a_geometry_and_a_map_and_leaves_its_network_out_of_a_pickle(router):
    route = router.route(**held_out(router.dataset, 1)[1][0])
    np.testing.assert_array_equal(shapely.geometry.shape(route).coords, route.line)
    assert route._repr_html_().startswith('<img src="data:image/png;base64,iVBOR')
    packed = pickle.dumps(route)
    assert len(packed) < 10_000
    assert (pickle.loads(packed), pickle.loads(packed)._repr_html_()) == (route, None)


def test_a_frame_of_queries_gives_a_table_of_routes(router):
    _, queries = held_out(router.dataset, 3)
    queries[1]["destination"] = -1
    routes = router.route_many(pd.DataFrame(queries, index=[7, 3, 5]))
    table = to_arrow(routes)
    assert table["status"].to_pylist() == ["ok", "invalid_query", "ok"]
    assert table["nodes"][2].as_py() == router.route(**queries[2]).nodes
    lines = shapely.from_wkb(table["geometry"].to_pylist())
    np.testing.assert_array_equal(lines[0].coords, routes[0].line)
    assert (lines[1], len(to_arrow([]))) == (None, 0)
