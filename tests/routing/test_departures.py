"""When to leave so as to arrive in time, and travel times through the day and the week."""

from datetime import datetime
from math import exp
from statistics import NormalDist
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from nasr_jax import QueryError, Route, Router, Status
from nasr_jax.datasets.trips import Split
from nasr_jax.routing.departures import duration_at, latest_route

ZONE = "America/Detroit"
SPREAD = exp(0.2 * NormalDist().inv_cdf(0.9))


def taking(median_s):
    """A route whose time is log-normal, with a sigma of 0.2."""
    low_s, high_s = median_s / SPREAD, median_s * SPREAD
    return Route(Status.OK, [1, 2], duration_s=median_s, duration_low_s=low_s, duration_high_s=high_s)


@pytest.fixture(scope="module")
def ends(town):
    nodes = town.network.nodes_along(town.trips.route(int(town.trips.sizes.argmax())))
    return dict(zip(("source", "destination"), town.network.node_ids[nodes[[0, -1]]].tolist(), strict=True))


@pytest.mark.parametrize("chance", [0.05, 0.5, 0.75, 0.99])
def test_the_time_allowed_is_the_quantile_of_the_duration(chance):
    drawn_s = 600 * np.random.default_rng(0).lognormal(0, 0.2, 100_000)
    assert (drawn_s <= duration_at(taking(600), chance)).mean() == pytest.approx(chance, abs=0.005)


@pytest.mark.parametrize(
    ("arrival", "departure"),
    [
        ("2024-06-03T00:10-04:00", "2024-06-02T23:40:00-04:00"),
        ("2024-03-10T03:10-04:00", "2024-03-10T01:40:00-05:00"),
        ("2024-11-03T01:10-05:00", "2024-11-03T01:40:00-04:00"),
    ],
)
def test_the_departure_is_right_across_midnight_and_a_change_of_clocks(arrival, departure):
    route = latest_route(lambda _: taking(1800), datetime.fromisoformat(arrival).timestamp(), 0.5, ZONE)
    assert route.to_dict()["departure"] == departure


def test_the_latest_departure_is_found_where_times_jump_or_climb_steeply():
    rng = np.random.default_rng(0)
    for _ in range(200):
        before_s, more_s, change_s, over_s = rng.uniform([60, 0, 6000, 1], [900, 2000, 10_000, 900])

        def route_at(moment_s, shape=([change_s, change_s + over_s], [before_s, before_s + more_s])):
            return taking(float(np.interp(moment_s, *shape)))

        route, moments = latest_route(route_at, 10_000, 0.5, "UTC"), np.arange(10_001)
        arrivals = moments + np.interp(moments, [change_s, change_s + over_s], [before_s, before_s + more_s])
        assert 0 <= moments[arrivals <= 10_000].max() - route.departure.timestamp() <= 2
        assert route.duration_s == route_at(route.departure.timestamp()).duration_s


def test_a_road_that_closes_before_the_arrival_is_still_driven_while_it_is_open():
    closed = Route(Status.NO_ROUTE, message="closed")
    route = latest_route(lambda moment_s: taking(600) if moment_s < 9000 else closed, 10_000, 0.5, "UTC")
    assert 8997 <= route.departure.timestamp() < 9000
    assert latest_route(lambda _: closed, 10_000, 0.5, "UTC") == closed


def test_a_time_without_a_range_says_so():
    route = latest_route(lambda _: Route(Status.OK, [1, 2], duration_s=600), 10_000, 0.9, "UTC")
    assert (route.departure.timestamp(), "no range" in route.message) == (9400, True)


@pytest.mark.parametrize("confidence", [0, 1, 90, -0.1, float("nan"), "high", None, True])
def test_a_confidence_is_a_chance(router, ends, confidence):
    with pytest.raises(QueryError, match="between 0 and 1"):
        router.route(**ends, arrive_by="2024-06-03T09:00", confidence=confidence)


def test_the_route_is_the_one_that_leaving_then_gives(router, town, ends):
    arrive_s = datetime(2024, 6, 3, 0, 1, tzinfo=ZoneInfo(town.timezone)).timestamp()
    route = router.route(**ends, arrive_by="2024-06-03T00:01", user=router.users[0])
    again = router.route(**ends, departure=route.departure, user=router.users[0])
    assert (again.nodes, again.duration_s, route.departure.day) == (route.nodes, route.duration_s, 2)
    assert 0 <= arrive_s - route.departure.timestamp() - route.duration_high_s < 3


@pytest.mark.parametrize("chance", [0.3, 0.9])
def test_held_out_trips_arrive_in_time_with_about_the_chance_asked_for(router, town, chance):
    """Asked for its real arrival, a trip is in time if it is told to leave no later than it really did."""
    trips = town.trips.take(np.flatnonzero(town.trips.split == Split.TEST))
    first, last = (town.network.node_ids[nodes].tolist() for nodes in trips.end_nodes(town.network))
    left_s, came_s = trips.end_fixes["time_s"].T.tolist()
    routes = router.route_many(
        {"source": a, "destination": b, "arrive_by": by_s, "confidence": chance, "user": town.users[user]}
        for a, b, by_s, user in zip(first, last, came_s, trips.user, strict=True)
    )
    in_time = [route.departure.timestamp() <= each_s for route, each_s in zip(routes, left_s, strict=True)]
    assert np.mean(in_time) == pytest.approx(chance, abs=0.1)


def test_times_have_no_step_at_any_hour_of_the_week(router, town, ends):
    route = router.route(**ends, departure="2024-06-03T08:00")
    monday_s = datetime(2024, 6, 3, tzinfo=ZoneInfo(town.timezone)).timestamp()

    def largest_step(router):
        def times(moment_s):
            context = router.context(moment_s, None)
            leg = router.durations.of_leg(route.legs[0], context)
            return np.log([leg.duration_s.sum(), *leg.range_s])

        return max(abs(times(at) - times(at - 1)).max() for at in monday_s + 1800 * np.arange(7 * 48))

    assert largest_step(router) < 0.001
    assert largest_step(Router(router.run, smooth_times=False)) > 0.02
