"""Predicting destinations, and preferring a driver's own route."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from nasr_jax import QueryError, Router, forget, train
from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.guide.destinations import TRIP
from nasr_jax.roads.paths import PathFinder
from nasr_jax.training.destinations import examples_of
from tests.routing.asking import held_out
from tests.training.small import SMALL

NOON, DAY_S = 1_717_400_000, 86400


def ids_of(network, edges):
    return network.node_ids[network.nodes_along(edges)].tolist()


def node_of(router, guess):
    return router.places.stop(guess.destination, "destination").node


def hit_rate(router, trips, personal=True):
    network, hits = router.dataset.network, []
    for trip in range(len(trips)):
        nodes, user = network.nodes_along(trips.route(trip)), router.dataset.users[trips.user[trip]]
        context = router.context(int(trips.departure[trip]), user if personal else None)
        best = router.predictor.guesses(context, nodes[:2], 1)[0][0]
        hits.append(np.linalg.norm(network.xy[best] - network.xy[nodes[-1]]) < 300)
    return np.mean(hits)


@pytest.mark.parametrize("networks", [True, False])
def test_knowing_the_driver_tells_where_they_are_going(trained_run, town, networks):
    router, (trips, _) = Router.load(trained_run, networks=networks), held_out(town, 200)
    assert router.predictor.has_network == networks
    assert hit_rate(router, trips) > hit_rate(router, trips, personal=False) + 0.1


def test_predictions_come_likeliest_first_with_a_route_an_arrival_and_some_doubt(router, town):
    trips, queries = held_out(town, 10)
    for trip, query in enumerate(queries):
        so_far = ids_of(town.network, trips.route(trip)[:4])
        for start in ({"so_far": so_far}, {"source": so_far[0]}):
            asked = {"departure": query["departure"], "user": query["user"], **start}
            guesses = router.predict(**asked, count=4)
            chances = [guess.probability for guess in guesses]
            assert len(guesses) == 4
            assert chances == sorted(chances, reverse=True)
            assert 0 < sum(chances) < 1
            first = guesses[0]
            assert first.route == router.route(**asked, destination=first.route.nodes[-1])
            assert first.route.waypoints[-1] == pytest.approx(first.destination)
            assert first.arrival.timestamp() == pytest.approx(
                query["departure"] + first.route.duration_s, abs=1
            )


@pytest.mark.parametrize("count", [0, 11, "three"])
def test_a_bad_count_is_refused(router, town, count):
    with pytest.raises(QueryError, match="Ask for 1 to 10"):
        router.predict(source=int(town.network.node_ids[0]), count=count)


@pytest.mark.parametrize("name", ["run-2", "run-2-paper", "run-3"])
def test_a_run_from_before_predictions_predicts_by_the_counting_rule(name):
    router = Router.load(Path(__file__).parents[1] / "stored" / name, expansion_budget=20)
    so_far = ids_of(router.dataset.network, router.run.training_trips.route(0)[:3])
    assert router.predict(so_far=so_far, user=router.users[0], count=1)[0].route.found
    assert not router.predictor.has_network


@pytest.mark.parametrize("networks", [True, False])
def test_one_added_trip_counts_in_the_next_answer_and_for_nobody_else(trained_run, town, networks):
    router, (trips, _) = Router.load(trained_run, networks=networks), held_out(town, 1)
    nodes = ids_of(town.network, trips.route(0))
    informed = router.with_history("new", [{"nodes": nodes, "departure": NOON}])
    asked = {"so_far": nodes[:6], "departure": NOON + DAY_S}
    assert nodes[-1] in [guess.route.nodes[-1] for guess in informed.predict(**asked, user="new")]
    assert informed.predict(**asked, user=town.users[0]) == router.predict(**asked, user=town.users[0])


def test_a_training_example_sees_only_trips_that_had_ended(router, town):
    memory, trips = router._memory, router.run.training_trips
    first_of_all, a_drivers_first = trips.departure.argmin(), memory.rows[town.users[3]].start

    def evidence(trip):
        one = trips.take(np.array([trip]))
        return next(examples_of(memory, one, 1, np.random.default_rng(0), in_training=True))[0]

    assert (evidence(first_of_all).ends < 0).all()
    assert not evidence(a_drivers_first).trips[..., TRIP.own].any()
    assert evidence(a_drivers_first + 50).trips[..., TRIP.own].any()


@pytest.fixture(scope="module")
def three_homes(town, tmp_path_factory):
    """One driver goes from a hub to the first home, two to the next, and three to the last."""
    network = town.network
    hub, finder = int(np.linalg.norm(network.xy, axis=1).argmin()), PathFinder(network)
    homes = [int((network.xy @ way).argmax()) for way in ([1, 0], [0, 1], [-1, 0])]
    routes, users = zip(
        *[
            (finder.path(hub, home), user)
            for visitors, home in enumerate(homes, 1)
            for user in range(visitors)
        ]
        * 5,
        strict=True,
    )
    trips = Trips.from_routes(
        routes, user=users, departure=NOON + DAY_S * np.arange(len(users)), split=[Split.TRAIN] * len(users)
    )
    few = SMALL | {"epochs": 1, "pricing_passes": 0, "cost_steps": 2}
    run = train(replace(town, trips=trips), tmp_path_factory.mktemp("homes") / "run", overrides=few)
    return run, homes, [finder.path(hub, home) for home in homes]


def offered(router, ways, user):
    network = router.dataset.network
    starts = [{"so_far": ids_of(network, way[:cut])} for way in ways for cut in (1, len(way) - 1)]
    starts.append({"source": int(network.node_ids[network.edge_from[ways[0][0]]])})
    return {
        node_of(router, guess) for start in starts for guess in router.predict(**start, user=user, count=10)
    }


@pytest.mark.parametrize("networks", [True, False])
def test_a_place_of_fewer_than_three_other_drivers_is_never_offered(three_homes, town, networks):
    run, homes, ways = three_homes
    router = Router.load(run, networks=networks)
    assert offered(router, ways, None) == offered(router, ways, town.users[5]) == {homes[2]}
    assert offered(router, ways, town.users[2]) & {*homes} == {homes[2]}
    assert offered(router, ways, town.users[0]) >= {*homes}
    assert offered(router.without_history(town.users[2]), ways, None) == set()


def test_forgetting_a_driver_removes_their_places(three_homes, town, tmp_path):
    run, homes, ways = three_homes
    router = Router.load(forget(run, tmp_path / "without", user=town.users[0]))
    assert offered(router, ways, town.users[0]) == offered(router, ways, None) == set()
    assert homes[0] not in offered(router, ways, town.users[1])
    with pytest.raises(QueryError, match="knows no trips"):
        router.usual_places(town.users[0])


@pytest.mark.parametrize("networks", [True, False])
def test_a_way_that_a_driver_keeps_to_wins_unless_it_is_closed(trained_run, town, networks):
    router, wins = Router.load(trained_run, networks=networks), 0
    for query in held_out(town, 6)[1]:
        query |= {"user": "new"}
        usual = router.route(**query)
        middle = usual.nodes[len(usual.nodes) // 3 : 2 * len(usual.nodes) // 3]
        odd = router.route(**query, avoid=middle)
        if odd.found and odd.nodes != usual.nodes:
            informed = router.with_history("new", [odd] * 5)
            route = informed.route(**query)
            assert route.nodes == odd.nodes
            assert not usual.own_way
            if networks:
                assert route.cost == pytest.approx(
                    informed.score(route, departure=query["departure"], user="new").cost, abs=1e-3
                )
            only_there = next(node for node in odd.nodes if node not in usual.nodes)
            assert only_there not in informed.route(**query, avoid=[only_there]).nodes
            wins += 1
    assert wins >= 3


def test_a_trip_that_has_reached_a_usual_place_may_end_there(router, town):
    trips, arrived = router.run.training_trips.take(np.arange(0, 800, 40)), 0
    for trip in range(len(trips)):
        so_far = ids_of(town.network, trips.route(trip))
        guesses = router.predict(
            so_far=so_far, departure=int(trips.departure[trip]), user=town.users[trips.user[trip]], count=10
        )
        assert sum(guess.probability for guess in guesses) <= 1
        arrived += guesses[0].route.length_m < 300
    assert arrived >= 0.7 * len(trips)
