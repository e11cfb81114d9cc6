"""From coordinates to the network."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads.geometry import haversine_m
from nasr_jax.roads.grid import CANDIDATE, SegmentGrid, build_grid, find_candidates
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.positions import RoadPosition

_FIRST_RADIUS_M, _WIDEST_M = 60.0, 5e7
_AT_AN_END_M = 0.02


class RoadPoint(NamedTuple):
    """The point of an edge that is nearest to a coordinate."""

    position: RoadPosition
    distance_m: float
    bearing: float
    """Of the coordinate, seen from the point, in degrees clockwise from north."""


class Snapped(NamedTuple):
    """A junction, and how far it is from the coordinate."""

    node: int
    distance_m: float


def _with_tree(network: RoadNetwork, nodes: NDArray[Any]) -> tuple[NDArray[Any], Any]:
    from scipy.spatial import KDTree

    return nodes, KDTree(network.xy[nodes], balanced_tree=False)


class Snapper:
    """Finds junctions and roads near a point. Each index is built when it is first needed."""

    def __init__(self, network: RoadNetwork) -> None:
        self._network = network

    def junctions(self, lon: float, lat: float, *, radius_m: float, connected: bool = False) -> list[Snapped]:
        """The nearest junction within the radius, or else the nearer end of a road that passes within it.

        With `connected`, only the network's largest strongly connected part is considered.
        """
        network = self._network
        nodes, tree = self._connected_junctions if connected else self._all_junctions
        _, nearest = tree.query(network.plane.project(lon, lat), [1])
        found = [near for near in self._nearest(nodes[nearest], lon, lat) if near.distance_m <= radius_m]
        if found or (edge := self.road(lon, lat, radius_m=radius_m)) is None:
            return found
        ends = network.nodes_along([edge])
        return self._nearest(ends[network.components[ends] == 0] if connected else ends, lon, lat)

    def road(self, lon: float, lat: float, *, radius_m: float) -> int | None:
        """The edge that passes nearest, if one passes within the radius."""
        found = self.points(lon, lat, radius_m=radius_m, count=1)
        return found[0].position.edge if found else None

    def points(
        self, lon: float, lat: float, *, radius_m: float, count: int, slack_m: float = math.inf
    ) -> list[RoadPoint]:
        """The nearest edges within the radius, nearest first, and none `slack_m` further than the first.

        An original stands for its variants.
        """
        x, y = self._network.plane.point(float(lon), float(lat))
        room, reach_m = np.empty(count, CANDIDATE), _FIRST_RADIUS_M
        limit_m = min(radius_m + _AT_AN_END_M, _WIDEST_M)
        while True:
            size = find_candidates(self._grid, x, y, min(reach_m, limit_m), room)
            limit_m = min(limit_m, room.item(0)[2] + slack_m) if size else limit_m
            if reach_m >= limit_m or size == count:
                break
            reach_m *= 4
        found: dict[int, RoadPoint] = {}
        original, lengths_m = self._network.original.item, self._grid.length_m.item
        for row in range(size):
            edge, along_m, distance_m, east, north = room.item(row)[:5]
            if distance_m > limit_m:
                break
            edge, length_m = original(edge), lengths_m(edge)
            is_inside = _AT_AN_END_M <= along_m <= length_m - _AT_AN_END_M
            position = RoadPosition(edge, along_m / length_m if is_inside else float(along_m > length_m / 2))
            found[edge] = RoadPoint(position, distance_m, math.degrees(math.atan2(-east, -north)) % 360)
        return list(found.values())

    def _nearest(self, nodes: NDArray[Any], lon: float, lat: float) -> list[Snapped]:
        distances_m = haversine_m(lon, lat, self._network.lon[nodes], self._network.lat[nodes])
        found = map(Snapped, nodes.tolist(), distances_m.tolist())
        return sorted(found, key=lambda junction: junction.distance_m)[:1]

    @cached_property
    def _all_junctions(self) -> tuple[NDArray[Any], Any]:
        return _with_tree(self._network, np.union1d(self._network.edge_from, self._network.edge_to))

    @cached_property
    def _connected_junctions(self) -> tuple[NDArray[Any], Any]:
        return _with_tree(self._network, np.flatnonzero(self._network.components == 0))

    @cached_property
    def _grid(self) -> SegmentGrid:
        return build_grid(self._network)
