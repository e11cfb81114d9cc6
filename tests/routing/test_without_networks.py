"""`networks=false`: the guide's route, with no jitted call."""

from pathlib import Path

import pytest

from nasr_jax import InputError, Router, Status
from tests.routing.asking import agreement, held_out
from tests.routing.test_vehicle import assert_answers_random_queries, assert_drivable
from tests.search.graphs import assert_legal


@pytest.fixture(scope="module")
def guide(trained_run):
    return Router.load(trained_run, networks=False)


def test_the_routes_are_as_good_and_have_a_time_but_no_cost(router, guide, town):
    trips, queries = held_out(town, 120)
    routes = guide.route_many(queries)
    assert agreement(routes, trips) == pytest.approx(agreement(router.route_many(queries), trips), abs=0.03)
    for query, route in zip(queries, routes, strict=True):
        assert_legal(
            town.network, route.edges, *town.network.find_nodes([query["source"], query["destination"]])
        )
        assert (route.status, route.cost, route.probability, route.expansions) == (Status.OK, None, None, 0)
        assert route.duration_s > 0
        assert route.nodes == guide.route(**query).nodes
    assert guide.engine.calls == 0


def test_a_vehicles_queries_are_answered(guide):
    assert_answers_random_queries(guide, 300)
    assert guide.engine.calls == 0


def test_a_trip_so_far_a_stop_a_closure_and_alternatives_are_obeyed(guide, town):
    queries = held_out(town, 30)[1]
    alternatives = 0
    for query, other in zip(queries, queries[::-1], strict=True):
        route = guide.route(**query, alternatives=2)
        alternatives += len(route.alternatives)
        assert all(each.nodes != route.nodes and each.cost is None for each in route.alternatives)
        onward = guide.route(**{**query, "source": None}, so_far=route.nodes[:4])
        assert (onward.nodes[0], onward.nodes[-1]) == (route.nodes[3], route.nodes[-1])
        assert town.network.find_turns(route.edges[2:3], onward.edges[:1]) >= 0
        stopping = guide.route(**query, via=[other["source"]])
        assert other["source"] in stopping.nodes
        assert_drivable(town.network, stopping)
        assert route.nodes[4] not in guide.route(**query, avoid=[route.nodes[4]]).nodes
    assert alternatives > 10
    assert guide.engine.calls == 0


def test_scoring_a_route_still_asks_the_networks(trained_run, router, town):
    nodes = town.network.node_ids[town.network.nodes_along(town.trips.route(0))].tolist()
    scores = [each.score(nodes, departure=0) for each in (router, Router.load(trained_run, networks=False))]
    assert scores[0].cost == scores[1].cost > 0


def test_a_run_without_a_guide_is_refused():
    with pytest.raises(InputError, match=r"run-2-paper has no guide.*Leave out networks=false"):
        Router.load(Path(__file__).parents[1] / "stored/run-2-paper", networks=False)
