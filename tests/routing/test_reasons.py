"""Reasons for a route: their counts, their words, and what they keep to themselves."""

import re
from itertools import pairwise

import numpy as np
import pytest

from nasr_jax.datasets.trips import Split
from nasr_jax.evaluation.protocol import Queries, held_out_trips
from nasr_jax.output.directions import steps_of
from nasr_jax.roads.ends import ends_of

FRIDAY = "2024-06-14T08:30"


@pytest.fixture(scope="module")
def asked(router, town):
    """Held-out queries with their routes."""
    trips = held_out_trips(town, Split.TEST, per_class=40)
    queries = Queries.of(town.network, trips).for_router(town)
    return list(zip(queries, router.route_many(queries), strict=True))


@pytest.fixture(scope="module")
def longest(asked):
    return max((route for _, route in asked), key=lambda route: len(route.nodes))


def turns(router, query, route):
    reasons = router.explain(route, departure=query["departure"], user=query["user"])
    return [reason for reason in reasons if reason.node is not None]


def test_a_turns_counts_are_those_of_the_other_drivers_trips_that_voted(router, town, asked):
    network, trips, checked = town.network, router.run.training_trips, 0
    for query, route in asked:
        context = router.context(query["departure"], query["user"])
        ends = ends_of(network, *network.find_nodes([route.nodes[0], route.nodes[-1]]).tolist())
        voted = context.inputs(ends).priced.unpriced.voters.tolist()
        others = [trip for trip in voted if town.users[trips.user[trip]] != query["user"]]
        for reason in turns(router, query, route):
            at = route.nodes.index(reason.node)
            before, after = route.edges[at - 1 : at + 1].tolist()
            went = {trip: dict(pairwise(trips.route(trip).tolist())).get(before) for trip in others}
            same = [trip for trip, edge in went.items() if edge == after]
            assert (reason.trips, reason.out_of) == (
                len(same),
                sum(edge is not None for edge in went.values()),
            )
            assert len(set(trips.user[same])) >= 3
            assert reason.trips > reason.out_of / 2
            assert not any(name in reason.text for name in town.users)
            checked += 1
    assert checked > 5


def test_a_turn_has_the_side_and_the_street_that_the_directions_give(router, town, asked):
    checked = 0
    for query, route in asked:
        steps = {route.nodes[step.edges.start]: step for step in steps_of(town.network, route.path)}
        for reason in turns(router, query, route):
            if (step := steps.get(reason.node)) and (side := re.search("left|right", reason.text)):
                assert side[0] in step.direction
                assert step.street in reason.text
                assert ("to stay on" in reason.text) == (step.kind == "continue")
                checked += 1
    assert checked > 5


def test_two_other_drivers_are_too_few_to_give_a_reason(router, asked):
    def count(router, user):
        return sum(len(turns(router, query | {"user": user}, route)) for query, route in asked)

    three = router
    for name in router.users[3:]:
        three = three.without_history(name)
    assert count(three, None) > 0
    assert count(three, router.users[0]) == 0
    assert count(three.without_history(router.users[0]), None) == 0


@pytest.mark.parametrize(
    ("departures", "text"),
    [
        (["2024-06-11T08:00"], "You drove this once, on Tuesday."),
        (["2024-06-13T23:50", "2024-05-01T08:00"], "You drove this 2 times, last on Thursday."),
        (["2024-06-08T00:10"], "You drove this once, on Saturday."),
        (["2024-06-07T23:00"], "You drove this once, on 7 June 2024."),
        (["2024-06-14T06:00"], "You drove this once, on 14 June 2024."),
        (["2024-06-15T06:00"], "You drove this once, on 15 June 2024."),
    ],
)
def test_a_weekday_names_only_one_of_the_six_days_before(router, longest, departures, text):
    knowing = router.with_history("new", [{"nodes": longest, "departure": each} for each in departures])
    own = knowing.explain(longest, departure=FRIDAY, user="new")[0]
    assert (own.text, own.trips, own.node) == (text, len(departures), None)
    assert all(reason.node is not None for reason in knowing.explain(longest, departure=FRIDAY))


def test_a_part_of_the_route_or_a_long_way_round_is_not_this_route(router, town, longest):
    nodes, middle = longest.nodes, len(longest.nodes) // 2
    xy = town.network.xy
    far = int(
        town.network.node_ids[
            np.linalg.norm(xy - xy[town.network.find_nodes(nodes[middle])], axis=1).argmax()
        ]
    )
    around = router.route(so_far=nodes[:middle], via=[far], destination=nodes[middle], departure=FRIDAY).nodes
    history = [
        nodes[:middle],
        nodes[: middle - 1] + around[around.index(nodes[middle - 1]) :] + nodes[middle + 1 :],
        nodes,
    ]
    knowing = router.with_history("new", [{"nodes": each, "departure": "2024-06-11"} for each in history])
    assert knowing.explain(longest, departure=FRIDAY, user="new")[0].trips == 1


def test_a_round_trip_and_a_single_road_can_be_explained(router, longest):
    ends = {"source": longest.nodes[0], "destination": longest.nodes[0], "departure": FRIDAY}
    round_trip = router.route(**ends, via=[longest.nodes[-1]])
    knowing = router.with_history("new", [{"nodes": round_trip, "departure": "2024-06-11"}])
    for route in (round_trip, round_trip.nodes[:2]):
        [own] = [
            reason for reason in knowing.explain(route, departure=FRIDAY, user="new") if reason.node is None
        ]
        assert own.trips == 1
