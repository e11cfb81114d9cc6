import gc
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from itertools import combinations
from zoneinfo import ZoneInfo

import jax
import numpy as np
import pytest

from nasr_jax import InputError, QueryError, Router, Status
from nasr_jax.routing.alternatives import MAX_SHARED
from tests.routing.asking import agreement, held_out
from tests.search.graphs import assert_legal


@pytest.fixture(scope="module")
def trips_and_queries(town):
    return held_out(town, 120)


@pytest.fixture(scope="module")
def queries(trips_and_queries):
    return trips_and_queries[1]


@pytest.fixture(scope="module")
def routes(router, queries):
    return router.route_many(queries)


@pytest.fixture(scope="module")
def long_trip(queries, routes):
    return max(zip(queries, routes, strict=True), key=lambda pair: len(pair[1].nodes))


def assert_answers(town, query, route):
    assert_legal(town.network, route.edges, *town.network.find_nodes([query["source"], query["destination"]]))
    assert route.nodes == town.network.node_ids[town.network.nodes_along(route.edges)].tolist()


def test_every_route_is_legal_and_measured(town, queries, routes):
    for query, route in zip(queries, routes, strict=True):
        assert_answers(town, query, route)
        assert (route.status, route.personalized) == (Status.OK, True)
        assert route.length_m == pytest.approx(town.network.length_m[route.edges].sum())
        assert 5 < 3.6 * route.length_m / route.duration_s < 100


def test_the_model_beats_the_shortest_path(router, trips_and_queries, routes):
    trips, queries = trips_and_queries
    shortest = [
        type(routes[0])(Status.OK, edges=router.shortest_path(q["source"], q["destination"])) for q in queries
    ]
    assert agreement(routes, trips) > agreement(shortest, trips) + 0.05


def test_batching_and_looking_ahead_return_the_routes_of_plain_astar(router, trained_run, queries, routes):
    plain = Router.load(trained_run, look_ahead=False)
    calls = router.engine.calls
    for query, batched in zip(queries, routes, strict=True):
        before = plain.engine.calls
        expected = plain.route(**query)
        assert plain.engine.calls - before == expected.expansions + expected.own_way * len(expected.edges)
        for route in (batched, router.route(**query)):
            assert (route.nodes, route.expansions) == (expected.nodes, expected.expansions)
            assert route.cost == pytest.approx(expected.cost, abs=1e-4)
    assert router.engine.calls - calls < plain.engine.calls / 3


def test_nothing_is_compiled_after_warming_up(router, queries, caplog):
    router.warm_up()
    with jax.log_compiles():
        router.route_many([query | {"user": None, "alternatives": 1} for query in queries[:40]])
        router.with_history("new", [router.route(**queries[0])]).route(**queries[1] | {"user": "new"})
        jax.jit(lambda value: value)(0)
    assert re.findall(r"Compiling jit\((.*?)\)", caplog.text) == ["<lambda>"]


@pytest.mark.parametrize(("regret_weight", "most_left"), [(0, 0.98), (20, 1)])
def test_the_trained_h_saves_expansions(trained_run, queries, regret_weight, most_left):
    def expansions(**settings):
        router = Router.load(trained_run, regret_weight=regret_weight, **settings)
        return sum(route.expansions for route in router.route_many(queries))

    assert expansions() < most_left * expansions(heuristic_weight=0)


def test_without_the_regret_the_route_is_the_likeliest_and_a_cost_is_always_g(
    trained_run, router, queries, routes
):
    likeliest = Router.load(trained_run, regret_weight=0, heuristic_weight=0).route_many(queries)
    more = np.array([route.cost - other.cost for route, other in zip(routes, likeliest, strict=True)])
    assert more.max() > 0.1
    assert np.mean(more < -0.01) < 0.03  # g depends on the path, so A* can miss the optimum
    query, route = queries[more.argmax()], routes[more.argmax()]
    score = router.score(route, departure=query["departure"], user=query["user"])
    assert route.cost == pytest.approx(score.cost, abs=1e-3)


def test_drivers_with_opposite_tastes_get_their_own_routes(town, router):
    for driver, opposite in ((0, 1), (1, 0)):
        trips, queries = held_out(town, 40, driver)
        own = router.route_many(queries)
        swapped = router.route_many([query | {"user": town.users[opposite]} for query in queries])
        assert agreement(own, trips) > agreement(swapped, trips) + 0.1


def test_a_history_personalises_a_new_driver_and_leaves_the_router_as_it_was(town, router):
    trips, queries = held_out(town, 40, 1)
    queries = [query | {"user": "newcomer"} for query in queries]
    past = router.run.training_trips
    history = [
        {
            "nodes": town.network.node_ids[town.network.nodes_along(past.route(trip))],
            "departure": past.departure[trip],
        }
        for trip in np.flatnonzero(past.user == 1)[:60]
    ]
    informed, unaware = (
        router.with_history("newcomer", history).route_many(queries),
        router.route_many(queries),
    )
    assert (informed[0].personalized, unaware[0].personalized) == (True, False)
    assert agreement(informed, trips) > agreement(unaware, trips) + 0.02


def test_an_unknown_user_gets_the_route_of_no_user(router, queries):
    stranger, nobody = (router.route(**queries[0] | {"user": user}) for user in ("stranger", None))
    assert stranger == nobody
    assert (stranger.found, stranger.personalized) == (True, False)


def test_a_source_that_is_the_destination_is_a_route_of_one_node(router, queries):
    route = router.route(source=queries[0]["source"], destination=queries[0]["source"], alternatives=2)
    assert (route.status, route.nodes, route.cost, route.length_m) == (
        Status.OK,
        [queries[0]["source"]],
        0,
        0,
    )


def test_a_spent_budget_is_said_and_the_route_is_finished(town, trained_run, router, long_trip):
    query = long_trip[0] | {"user": None}
    route = Router.load(trained_run, expansion_budget=3).route(**query)
    assert (route.status, route.expansions) == (Status.BUDGET_SPENT, 3)
    assert_answers(town, query, route)
    assert route.cost == pytest.approx(
        router.score(route, departure=query["departure"], user=query["user"]).cost
    )


def test_a_bad_query_among_many_gets_its_own_status(router, queries, routes):
    bad = [
        {"source": -5},
        {"departure": "soon"},
        {"driver": "x"},
        {"destination": None},
        {"alternatives": 99},
    ]
    answers = router.route_many([queries[0], *(queries[0] | change for change in bad), queries[1]])
    assert [answer.status for answer in answers[1:-1]] == [Status.INVALID_QUERY] * len(bad)
    assert [answers[0].nodes, answers[-1].nodes] == [routes[0].nodes, routes[1].nodes]
    assert "source -5 is no node" in answers[1].message


def test_every_spelling_of_a_departure_is_the_same_query(town, router, queries):
    moment = datetime.fromtimestamp(queries[0]["departure"], ZoneInfo(town.timezone))
    spellings = [moment, moment.replace(tzinfo=None).isoformat(), moment.astimezone(UTC).isoformat()]
    expected = router.route(**queries[0])
    assert [router.route(**queries[0] | {"departure": spelling}) for spelling in spellings] == [expected] * 3
    assert router.route(**queries[0] | {"departure": moment.timestamp() + 8 * 3600}).cost != expected.cost


def test_a_via_point_is_passed_without_a_banned_turn(town, router, queries):
    for query, other in zip(queries[:30], queries[30:], strict=False):
        route = router.route(**query, via=[other["source"]])
        assert route.nodes[route.leg_sizes[0]] == other["source"]
        assert route.nodes[-1] == query["destination"]
        assert (town.network.find_turns(route.edges[:-1], route.edges[1:]) >= 0).all()


def test_a_closed_road_is_avoided_and_is_open_again_afterwards(town, router, long_trip):
    query, usual = long_trip
    detour = router.route(**query, avoid=[tuple(usual.nodes[8:10])])
    assert_answers(town, query, detour)
    assert usual.edges[8] not in detour.edges
    assert router.route(**query).nodes == usual.nodes


def test_a_destination_that_is_cut_off_has_no_route(router, queries):
    route = router.route(**queries[0], avoid=[queries[0]["destination"]])
    assert (route.status, route.nodes, route.cost) == (Status.NO_ROUTE, [], None)


def test_alternatives_really_differ_and_have_the_models_probabilities(town, router, long_trip):
    query, usual = long_trip
    route = router.route(**query, alternatives=2)
    assert (route.nodes, len(route.alternatives)) == (usual.nodes, 2)
    for first, second in combinations([route, *route.alternatives], 2):
        shared_m = town.network.length_m[np.intersect1d(first.edges, second.edges)].sum()
        assert shared_m <= MAX_SHARED * min(first.length_m, second.length_m)
    for other in route.alternatives:
        assert_answers(town, query, other)
        scored = router.score(other.nodes, departure=query["departure"], user=query["user"])
        assert other.probability == pytest.approx(np.exp(-scored.cost), rel=1e-3)


def test_a_detour_shows_in_the_score(router, long_trip):
    query, usual = long_trip
    occasion = {"departure": query["departure"], "user": query["user"]}
    direct = router.score(usual.nodes, **occasion)
    assert direct.cost == pytest.approx(usual.cost, abs=1e-4)
    there_and_back = next(
        [*usual.nodes[: step + 1], *usual.nodes[step - 1 :]]
        for step in range(2, len(usual.nodes))
        if len(router.shortest_path(usual.nodes[step], usual.nodes[step - 1])) == 1
    )
    detour = router.score(there_and_back, **occasion)
    assert len(detour.step_costs) == len(there_and_back) - 1
    assert detour.cost > direct.cost + 1


def test_a_route_that_leaves_the_network_cannot_be_scored(router, long_trip):
    nodes = long_trip[1].nodes
    with pytest.raises(QueryError, match=f"No road leads from node {nodes[0]} to node {nodes[9]}"):
        router.score([nodes[0], nodes[9]])


def test_associations_cover_the_network_and_follow_the_step(town, router, long_trip):
    early, late = (router.associations(long_trip[1], step, departure=0) for step in (1, 9))
    assert early.shape == (town.network.node_count,)
    assert not np.allclose(early, late)


def test_threads_can_share_a_router(router, queries, routes):
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda query: router.route(**query).nodes, queries))
    assert found == [route.nodes for route in routes]


def test_a_moved_run_gives_the_same_routes(trained_run, tmp_path, queries, routes):
    moved = shutil.copytree(trained_run, tmp_path / "elsewhere", ignore=shutil.ignore_patterns("checkpoints"))
    assert Router.load(moved).route_many(queries) == routes


def test_only_search_settings_can_change_after_training(trained_run):
    with pytest.raises(InputError, match="cannot change 'width'"):
        Router.load(trained_run, width=3)


def test_a_batch_makes_no_cycles_and_leaves_the_collector_on(router):
    _, queries = held_out(router.dataset, 40)
    router.route_many(queries)
    gc.collect()
    router.route_many(queries)
    assert gc.isenabled()
    assert gc.collect() < len(queries)
