from dataclasses import replace

import numpy as np
import pytest

from nasr_jax import Router
from nasr_jax.server.scenes import scene_of
from tests.server.serving import longest_trips, middle_of_a_street


@pytest.mark.parametrize("kind", ["ids", "via", "heading", "so_far"])
def test_every_kind_of_query_gets_a_shortest_route_through_the_same_points(router, kind):
    network = router.dataset.network
    ids = network.node_ids[longest_trips(router.dataset)[0]].tolist()
    _, (lon, lat), bearing = middle_of_a_street(network)
    starts = {
        "ids": {"source": str(ids[0])},
        "via": {"source": ids[0], "via": [f"{lat + 5e-5},{lon}", ids[5]]},
        "heading": {"source": (lat, lon), "heading": bearing},
        "so_far": {"so_far": ids[:3]},
    }
    query = starts[kind] | {"destination": ids[-1], "departure": 0.0}
    route = router.route(**query)
    shortest = scene_of(router, query, route).routes["Shortest"]
    np.testing.assert_allclose(shortest.waypoints, route.waypoints, 0, 1e-6)
    assert shortest.length_m <= route.length_m


def test_a_search_for_the_likeliest_route_is_not_said_to_aim_at_overlap(router, ends):
    query = {"source": ends[0][::-1], "destination": ends[1][::-1], "departure": 0.0}
    route = router.route(**query)
    assert scene_of(router, query, route).to_dict()["by_overlap"]
    assert not scene_of(Router(router.run, regret_weight=0), query, route).to_dict()["by_overlap"]


def test_only_a_drivers_own_way_is_said_to_be_one(router, ends):
    query = {"source": ends[0][::-1], "destination": ends[1][::-1], "departure": 0.0}
    route = router.route(**query)
    said = [
        scene_of(router, query, replace(route, own_way=is_own)).to_dict()["own_way"]
        for is_own in (True, False)
    ]
    assert said == [True, False]
