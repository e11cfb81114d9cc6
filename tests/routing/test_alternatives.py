"""Alternatives are routes that somebody would drive. The town is simulated."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from nasr_jax import Router
from nasr_jax.routing.alternatives import DETOUR_MARGIN_M, MAX_DETOUR
from tests.routing.test_vehicle import assert_drivable, facing, spot


def random_queries(router, kind, count=60):
    network, random = router.dataset.network, np.random.default_rng(0)
    for first, last in random.integers(network.edge_count, size=(count, 2)):
        start, end = random.uniform(0.1, 0.9, 2)
        ids = network.node_ids[
            [network.edge_from[first], network.edge_to[first], network.edge_to[last]]
        ].tolist()
        points = {"source": spot(network, first, start), "destination": spot(network, last, end)}
        headings = {"heading": facing(network, first, start), "arrival_heading": facing(network, last, end)}
        yield {"departure": 0, "alternatives": 3} | {
            "junctions": {"source": ids[0], "destination": ids[2]},
            "points": points,
            "headings": points | headings,
            "so_far": {"so_far": ids[:2], "destination": points["destination"]},
        }[kind]


@pytest.fixture(scope="module")
def between_edges_m(town):
    """The least distance from the end of one edge to the start of another, without U-turns."""
    network, (_, before, after) = town.network, town.network.turns
    onward = network.edge_to[after] != network.edge_from[before]
    turns = (network.length_m[after[onward]], (before[onward], after[onward]))
    return dijkstra(csr_array(turns, (network.edge_count,) * 2)) - network.length_m


@pytest.mark.parametrize("kind", ["junctions", "points", "headings", "so_far"])
def test_no_alternative_turns_back_passes_its_destination_or_has_a_shortcut(router, between_edges_m, kind):
    network, queries = router.dataset.network, list(random_queries(router, kind))
    routes = router.route_many(queries)
    for query, route in zip(queries, routes, strict=True):
        for other in route.alternatives:
            assert_drivable(network, other)
            assert other.waypoints == route.waypoints
            nodes = query.get("so_far", [])[:-1] + other.nodes
            assert len(set(nodes)) == len(nodes)
            line = network.plane.project(*other.line.T)
            left_m = np.linalg.norm(line - line[-1], axis=1)
            assert (left_m <= 2 * np.minimum.accumulate(left_m) + 50).all()
            along_m = np.cumsum(network.length_m[other.edges])
            first, last = np.triu_indices(len(along_m), 1)
            least_m = between_edges_m[other.edges[first], other.edges[last]]
            assert (along_m[last - 1] - along_m[first] <= MAX_DETOUR * least_m + DETOUR_MARGIN_M + 0.1).all()
    assert sum(bool(route.alternatives) for route in routes) > 0.4 * len(routes)


def test_an_alternative_may_leave_a_point_in_the_other_direction_unless_a_heading_forbids_it(trained_run):
    router = Router.load(trained_run, networks=False)

    def other_ways(kind):
        routes = router.route_many(random_queries(router, kind))
        return sum(other.edges[0] != route.edges[0] for route in routes for other in route.alternatives)

    assert other_ways("points") > 5
    assert other_ways("headings") == 0
