import numpy as np
import pytest
import shapely

from nasr_jax.output.scene import distinct_roads
from nasr_jax.server.nearest import RoadFinder


def test_the_nearest_roads_are_those_that_shapely_measures(town):
    network, finder = town.network, RoadFinder(town.network)
    lines = [
        shapely.LineString(network.plane.project(*network.shape_of([edge]).T))
        for edge in distinct_roads(network)
    ]
    for xy in np.random.default_rng(0).uniform(network.xy.min(0) - 300, network.xy.max(0) + 300, (30, 2)):
        found = finder.nearest(*network.plane.unproject(xy), radius_m=np.inf, count=5)
        expected = np.sort(shapely.distance(shapely.Point(xy), lines))[:5]
        assert [point.distance_m for point in found] == pytest.approx(expected, rel=2e-3)
