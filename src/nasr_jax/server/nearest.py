"""The exact nearest points on the roads. The router itself starts and ends at junctions."""

from typing import NamedTuple

import numpy as np

from nasr_jax.output.scene import distinct_roads
from nasr_jax.roads import ragged
from nasr_jax.roads.geometry import haversine_m
from nasr_jax.roads.network import RoadNetwork


class RoadPoint(NamedTuple):
    """The point of a road that is nearest to a coordinate."""

    distance_m: float
    edge: int
    lon: float
    lat: float


class RoadFinder:
    """Rules out most roads by their bounding boxes, and measures the rest."""

    def __init__(self, network: RoadNetwork) -> None:
        self._network, self._roads = network, distinct_roads(network)
        xy, starts = network.geometry_xy, network.geometry_offsets[:-1]
        self._low = np.minimum.reduceat(xy, starts)[self._roads].T.copy()
        self._high = np.maximum.reduceat(xy, starts)[self._roads].T.copy()
        self._start = xy[starts[self._roads]].T.copy()

    def nearest(self, lon: float, lat: float, *, radius_m: float, count: int = 1) -> list[RoadPoint]:
        """A point on each of the nearest roads within the radius, the nearest first."""
        network, count = self._network, min(count, len(self._roads))
        xy = network.plane.project(lon, lat)
        at_least = ((np.clip(xy[:, None], self._low, self._high) - xy[:, None]) ** 2).sum(0)
        at_most = ((self._start - xy[:, None]) ** 2).sum(0)
        roads = self._roads[at_least <= np.partition(at_most, count - 1)[count - 1]]

        offsets, points = ragged.select(network.geometry_offsets, roads)
        is_start = np.ones(len(points), bool)
        is_start[offsets[1:] - 1] = False
        starts, road = points[is_start], ragged.owners(offsets)[is_start]
        start, step = (
            network.geometry_xy[starts],
            network.geometry_xy[starts + 1] - network.geometry_xy[starts],
        )
        share = np.clip(((xy - start) * step).sum(1) / np.maximum((step**2).sum(1), 1e-12), 0, 1)
        lons, lats = network.plane.unproject(start + share[:, None] * step)
        distances_m = haversine_m(lon, lat, lons, lats)

        order = np.argsort(distances_m, kind="stable")
        best = order[np.sort(np.unique(road[order], return_index=True)[1])][:count]
        columns = (distances_m[best], roads[road[best]], lons[best], lats[best])
        found = map(RoadPoint, *(column.tolist() for column in columns))
        return [point for point in found if round(point.distance_m, 2) <= radius_m]
