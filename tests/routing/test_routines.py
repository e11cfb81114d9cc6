"""A driver's usual places, against counts that are made here from the trips."""

import json
from collections import Counter
from datetime import datetime, time
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from nasr_jax import QueryError
from nasr_jax.datasets.trips import Split
from nasr_jax.roads.geometry import haversine_m


def trips_of(dataset, user):
    trips = dataset.trips
    rows = np.flatnonzero((trips.user == dataset.users.index(user)) & (trips.split == Split.TRAIN))
    return [dataset.network.nodes_along(trips.route(row)) for row in rows]


def place_of(network, places, node):
    """The position of the nearest place within 300 m, or None."""
    apart = [haversine_m(network.lon[node], network.lat[node], *place.location[::-1]) for place in places]
    return int(np.argmin(apart)) if min(apart) <= 300 else None


@pytest.fixture(scope="module")
def commute(town):
    """The node ids of a long trip."""
    longest = town.trips.route(int(town.trips.sizes.argmax()))
    return town.network.node_ids[town.network.nodes_along(longest)].tolist()


def test_each_trip_counts_for_the_nearest_place_at_either_end(router, town):
    for user in router.users:
        places, trips = router.usual_places(user), trips_of(town, user)
        ends = [tuple(place_of(town.network, places, node) for node in nodes[[0, -1]]) for nodes in trips]
        visits = Counter(last for _, last in ends if last is not None)
        assert [place.visits for place in places] == [visits[at] for at in range(len(places))]
        assert [place.visits for place in places] == sorted(visits.values(), reverse=True)
        assert places[-1].visits >= 2
        joined = Counter(pair for pair in ends if None not in pair and pair[0] != pair[1])
        routes = {(at, route.to): route for at, place in enumerate(places) for route in place.routes}
        assert {pair: route.trips for pair, route in routes.items()} == {
            pair: count for pair, count in joined.items() if count >= 2
        }
        for pair, route in routes.items():
            driven = [
                town.network.node_ids[nodes].tolist()
                for nodes, both in zip(trips, ends, strict=True)
                if both == pair
            ]
            assert 1 <= driven.count(route.nodes) <= route.same_way <= route.trips
        json.dumps([place.to_dict() for place in places], allow_nan=False)


@pytest.mark.parametrize(
    ("clocks", "usual"),
    [
        (["08:19", "08:20", "08:21", "17:00"], time(8, 20)),
        (["23:50", "00:01", "00:12", "12:00"], time(0, 1)),
        (["07:00", "16:35", "16:40", "16:45"], time(16, 40)),
    ],
)
def test_the_usual_time_is_where_most_departures_gather(router, town, commute, clocks, usual):
    back = router.route(source=commute[-1], destination=commute[0], departure="2024-06-03T12:00").nodes
    trips = [
        {"nodes": commute, "departure": f"2024-06-0{day}T{clock}"} for day, clock in enumerate(clocks, 3)
    ]
    trips += [{"nodes": back, "departure": f"2024-06-0{day}T19:00"} for day in (3, 4)]
    work, home = router.with_history("new", trips).usual_places("new")
    assert (work.visits, home.visits) == (4, 2)
    assert work.street == next(
        filter(None, map(town.network.street_name, router._reader.edges_of(commute)[::-1]))
    )
    assert home.last_visit.date() == datetime(2024, 6, 4, tzinfo=ZoneInfo(town.timezone)).date()
    [route] = home.routes
    assert (route.to, route.trips, route.same_way, route.nodes, route.leaves_at) == (0, 4, 4, commute, usual)


def test_one_visit_makes_no_usual_place_and_a_stranger_has_none(router, commute):
    assert router.with_history("new", [commute]).usual_places("new") == []
    with pytest.raises(QueryError, match="knows no trips"):
        router.usual_places("new")
