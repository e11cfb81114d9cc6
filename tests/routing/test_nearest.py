import numpy as np
import pytest
import shapely

from nasr_jax.output.scene import distinct_roads
from nasr_jax.roads.positions import location_of
from nasr_jax.routing.places import Places, Waypoint


def test_the_nearest_roads_are_those_that_shapely_measures(town):
    network, places = town.network, Places(town.network, np.inf)
    lines = [
        shapely.LineString(network.plane.project(*network.shape_of([edge]).T))
        for edge in distinct_roads(network)
    ]
    for xy in np.random.default_rng(0).uniform(network.xy.min(0) - 300, network.xy.max(0) + 300, (30, 2)):
        found = places.nearest(Waypoint(network.plane.unproject(xy)[::-1]), 5)
        spots = [network.plane.project(*location_of(network, position)) for position in found]
        expected = np.sort(shapely.distance(shapely.Point(xy), lines))[:5]
        assert np.hypot(*(spots - xy).T) == pytest.approx(expected, abs=0.05)
