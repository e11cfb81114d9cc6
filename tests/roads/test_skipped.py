import numpy as np

from nasr_jax.roads.skipped import with_skipped_junctions


def test_a_route_may_skip_the_junctions_of_service_roads_but_not_a_fork(osm):
    service = {"highway": "service"}
    network, _ = osm([([1, 2, 3, 4, 5], {}), ([2, 12], service), ([3, 13], service), ([4, 14], {})])
    offsets, ids = with_skipped_junctions(network, np.array([0, 3, 5, 7]), np.array([1, 4, 5, 1, 5, 1, 99]))
    assert [route.tolist() for route in np.split(ids, offsets[1:-1])] == [[1, 2, 3, 4, 5], [1, 5], [1, 99]]
