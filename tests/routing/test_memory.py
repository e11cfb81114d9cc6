"""Each driver's memory, and the conditions that hold for every query."""

import gc
import threading
from dataclasses import replace

import numpy as np
import pytest

from nasr_jax.guide import precedents
from nasr_jax.guide.columns import ARC
from nasr_jax.guide.fitting import trusting
from nasr_jax.roads.conditions import Conditions
from nasr_jax.roads.edge_set import NOTHING_CLOSED, EdgeSet
from nasr_jax.roads.ends import ends_of
from nasr_jax.runs.memory import Memory
from nasr_jax.traces.matching import Traces
from tests.routing.asking import held_out


@pytest.fixture(scope="module")
def queries(town):
    return held_out(town, 20, user=0)[1]


def as_history(router, trips):
    network = router.dataset.network
    return [
        {
            "nodes": network.node_ids[network.nodes_along(trips.route(trip))].tolist(),
            "departure": int(departure),
        }
        for trip, departure in enumerate(trips.departure)
    ]


def most_votes(router, query):
    ends = ends_of(
        router.dataset.network, *map(router.places.node, (query["source"], query["destination"]), "ab")
    )
    context = router.context(query["departure"], query["user"])
    return (
        context.priced_lattice(ends, NOTHING_CLOSED, np.empty(0, np.int32))
        .unpriced.rows[:, ARC.support]
        .max()
    )


def test_added_trips_vote_at_once_for_their_driver_alone_and_nothing_is_indexed_again(
    router, town, monkeypatch
):
    trips, queries = held_out(town, 3, user=0)
    monkeypatch.setattr(precedents, "_sorted_by", None)
    informed = router.with_history(town.users[0], as_history(router, trips))
    assert most_votes(informed, queries[0]) > most_votes(router, queries[0])
    other = queries[0] | {"user": town.users[1]}
    assert most_votes(informed, other) == most_votes(router, other)


def test_a_removed_drivers_trips_vote_for_nobody(router, town, queries):
    without = router.without_history(town.users[0])
    assert without.users == town.users[1:]
    assert not without.route(**queries[0]).personalized
    asked = [query | {"user": None} for query in queries]
    assert sum(most_votes(without, query) for query in asked) < sum(
        most_votes(router, query) for query in asked
    )
    again = without.with_history(town.users[0], [router.route(**queries[0])])
    assert len(again._memory.driver(town.users[0]).trips) == 1


def test_an_added_trip_is_encoded_as_a_training_trip_is(router, town):
    old = router._memory.driver(town.users[2])
    new = router.with_history(town.users[2], as_history(router, old.trips.take(np.arange(1))))._memory
    np.testing.assert_allclose(new.driver(town.users[2]).encodings[1], old.encodings[0], atol=1e-5)


def test_more_trips_do_not_scale_a_known_taste_by_the_trust_again(router, town):
    fitted = router._memory.fitted
    memory = Memory.of(
        router.run,
        router._memory.encodings,
        replace(fitted, costs=trusting(fitted.costs, 0.3), trust=0.3 * fitted.trust),
    )
    old = memory.driver(town.users[0])
    new = memory.with_trips(old.name, old.trips.take(np.arange(1)), old.encodings[:1]).driver(old.name)
    assert np.linalg.norm(new.taste - old.taste) < 0.1 * np.linalg.norm(old.taste)


@pytest.mark.parametrize("user", [12.0, np.float32(12), 12, " 12", "12.0"])
def test_a_user_is_the_same_in_a_column_of_any_type(router, queries, user):
    informed = router.with_history("12", [router.route(**queries[0])])
    routes = informed.route_many([queries[0] | {"user": user}, queries[0] | {"user": np.nan}])
    assert [route.personalized for route in routes] == [True, False]


def test_the_collector_stays_off_until_the_last_thread_is_done_and_is_then_on(router, queries):
    first_inside, second_inside, seen = threading.Event(), threading.Event(), []

    def first():
        first_inside.set()
        second_inside.wait()
        yield queries[0]

    def second():
        second_inside.set()
        thread.join()
        seen.append(gc.isenabled())
        yield queries[0]

    thread = threading.Thread(target=router.route_many, args=(first(),))
    thread.start()
    first_inside.wait()
    router.route_many(second())
    assert (seen, gc.isenabled()) == ([False], True)


def test_routes_alternatives_and_tables_keep_off_roads_that_are_closed_for_everyone(router, queries):
    for query in queries[:6]:
        usual = router.route(**query)
        edge = int(usual.edges[len(usual.edges) // 2])
        today = router.with_conditions(Conditions(closed=EdgeSet([edge])))
        route = today.route(**query, alternatives=2)
        assert all(edge not in each.edges for each in (route, *route.alternatives))
        ends = router.dataset.network.node_ids[router.dataset.network.nodes_along([edge])].tolist()
        assert (
            today.table(ends[:1], ends[1:]).length_m[0, 0] > router.table(ends[:1], ends[1:]).length_m[0, 0]
        )


def test_factors_on_speed_change_the_times_of_routes_and_tables(router, queries):
    query, ends = queries[0], ([queries[0]["source"]], [queries[0]["destination"]])
    slow = router.with_conditions(
        Conditions(speeds=np.full(router.dataset.network.edge_count, 0.5, np.float32))
    )
    assert slow.route(**query).duration_s == pytest.approx(2 * router.route(**query).duration_s)
    assert slow.table(*ends, departure=0).duration_s == pytest.approx(
        2 * router.table(*ends, departure=0).duration_s
    )


def test_between_sparse_fixes_the_matcher_prefers_open_roads(router, queries):
    network, changed = router.dataset.network, 0
    for query in queries[:8]:
        xy = network.xy[network.nodes_along(router.route(**query).edges)[[0, -1]]]
        traces = Traces(np.array([0, 2]), xy, np.array([0.0, 170.0]))
        usual = router.matcher.follow(traces).steps["edge"]
        closed = EdgeSet(usual[2:-2])
        taken = router.matcher.follow(traces, Conditions(closed=closed)).steps["edge"]
        changed += sum(edge in closed for edge in taken) < len(closed)
    assert changed >= 3


@pytest.mark.parametrize("seed", range(3))
def test_an_edge_set_is_its_list_and_its_groups_that_are_not_exempt(seed):
    random = np.random.default_rng(seed)
    group, listed = random.integers(-2, 4, 30, np.int32), random.integers(30, size=4)
    edges = EdgeSet(listed, group=group, exempt=[2]).including([7])
    expected = {7, *listed.tolist(), *np.flatnonzero((group != 0) & (group != 2)).tolist()}
    assert set(edges) == {edge for edge in range(-1, 31) if edge in edges} == expected
    assert 7 not in edges.without([7])
