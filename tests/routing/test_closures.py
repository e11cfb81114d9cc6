"""Roads that are closed for a time, for everyone who asks a router."""

import numpy as np
import pytest

from nasr_jax import Status
from nasr_jax.roads.hours import Closure

NOON = 1_712_750_400.0


@pytest.fixture(scope="module")
def query(town):
    longest = town.trips.route(int(np.argmax(np.diff(town.trips.offsets))))
    source, destination = town.network.node_ids[town.network.nodes_along(longest)[[0, -1]]].tolist()
    return {"source": source, "destination": destination, "departure": NOON}


@pytest.fixture(scope="module")
def usual(router, query):
    """The open route, an edge late on it, and when that is reached."""
    route = router.route(**query)
    step = 2 * len(route.edges) // 3
    return route, route.edges[step : step + 1], NOON + route.legs[0].duration_s[:step].sum()


@pytest.mark.parametrize(
    ("start_s", "end_s", "is_met"),
    [
        (-np.inf, np.inf, True),
        (-20, np.inf, True),  # open at the departure
        (-20, 20, True),
        (-np.inf, -20, False),  # closed at the departure
        (20, np.inf, False),
    ],
)
def test_a_road_is_avoided_if_it_is_closed_when_reached(router, query, usual, start_s, end_s, is_met):
    route, edge, reached_s = usual
    assert reached_s > NOON + 20
    closed = router.with_closures([Closure(edge, reached_s + start_s, reached_s + end_s)])
    found = closed.route(**query, alternatives=2)
    assert found.status == Status.OK
    assert (edge[0] not in found.edges) == is_met
    if (start_s, end_s) == (-np.inf, np.inf):
        assert all(edge[0] not in other.edges for other in found.alternatives)
    assert router.route(**query).nodes == route.nodes


def test_a_road_stays_closed_while_any_of_its_closures_holds(router, query, usual):
    _, edge, reached_s = usual
    closures = [Closure(edge, end_s=NOON - 60), Closure(edge, reached_s - 20), Closure(edge, NOON + 9e4)]
    assert edge[0] not in router.with_closures(closures).route(**query).edges
    assert edge[0] in router.with_closures(closures).with_closures(closures[::2]).route(**query).edges


def test_tables_honour_closures_and_avoid(router, town, query):
    network, ends = town.network, ([query["source"]], [query["destination"]])
    into = np.flatnonzero(network.node_ids[network.edge_to] == query["destination"]).astype(np.int32)

    def length_m(router, **options):
        return router.table(*ends, departure=NOON, **options).length_m[0, 0]

    assert np.isnan(length_m(router, avoid=[query["destination"]]))
    assert np.isnan(length_m(router.with_closures([Closure(into, NOON + 20)])))
    assert length_m(router.with_closures([Closure(into, end_s=NOON + 20)])) == length_m(router) > 0
    blocked = router.with_closures([Closure(into)]).route(**query)
    assert blocked.status == Status.NO_ROUTE
    assert "closed at that time" in blocked.message
