"""A position on a road, and a path between two of them.

           share = 0.25
    from o------x------------------->o to

A share is measured along the edge's line. The same spot of a two-way road is 1 - share on the opposite edge.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nasr_jax.compiled import kernel
from nasr_jax.roads.network import NO_EDGE, RoadNetwork

# A heading is that of the chord from this far behind to this far ahead, so that a kink has one too.
_CHORD_M = 3.0
_SAME_LENGTH_M = 1.0


class RoadPosition(NamedTuple):
    """A point of a directed edge."""

    edge: int
    share: float


class RoadPath(NamedTuple):
    """Edges in driving order, and the part of each that is driven."""

    edges: NDArray[np.int32]
    spans: NDArray[np.float64]  # [edges, 2]: the shares at which each is entered and left

    @classmethod
    def along(cls, edges: ArrayLike, start: float = 0.0, end: float = 1.0) -> Self:
        """From a share of the first edge to a share of the last."""
        route = np.asarray(edges, np.int32)
        spans = np.zeros((len(route), 2))
        spans[:, 1] = 1
        if len(route):
            spans[0, 0], spans[-1, 1] = start, end
        return cls(route, spans)

    @classmethod
    def joined(cls, paths: Sequence["RoadPath"]) -> Self:
        """One path after another. An edge that one leaves off on and the next goes on along is there once."""
        edges, spans = np.concatenate([p.edges for p in paths]), np.concatenate([p.spans for p in paths])
        goes_on = (edges[1:] == edges[:-1]) & (spans[1:, 0] == spans[:-1, 1])
        first, last = (np.ones(len(edges), bool) for _ in range(2))
        first[1:] = last[:-1] = ~goes_on
        return cls(edges[first], np.stack([spans[first, 0], spans[last, 1]], 1))

    @property
    def driven(self) -> NDArray[np.float64]:
        """The share of each edge."""
        return self.spans[:, 1] - self.spans[:, 0]

    @property
    def start(self) -> RoadPosition:
        """Where a path of one or more edges starts."""
        return RoadPosition(int(self.edges[0]), float(self.spans[0, 0]))

    @property
    def end(self) -> RoadPosition:
        """Where it ends."""
        return RoadPosition(int(self.edges[-1]), float(self.spans[-1, 1]))

    def trimmed(self) -> "RoadPath":
        """Without a first or last edge that it only touches at a junction."""
        if not len(self.edges) or (self.spans.item(0) < 1 and self.spans.item(-1) > 0):
            return self
        return self.part(slice(int(self.spans[0, 0] == 1), len(self.edges) - int(self.spans[-1, 1] == 0)))

    def part(self, edges: slice) -> "RoadPath":
        """Some of the edges."""
        return RoadPath(self.edges[edges], self.spans[edges])


def trace(network: RoadNetwork, path: RoadPath) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The path's (lon, lat) line, and the point of it at which each edge starts and the last one ends."""
    return _trace(network.geometry_offsets, network.geometry_xy, network.geometry_lonlat, *path)


def location_of(network: RoadNetwork, position: RoadPosition) -> tuple[float, float]:
    """A position's lon and lat."""
    edge, share = position
    lon, lat = trace(network, RoadPath.along([edge], share, share))[0][0].tolist()
    return lon, lat


def locations_of(network: RoadNetwork, edges: NDArray[np.int32], shares: ArrayLike) -> NDArray[np.float64]:
    """The lon and lat of many positions, [positions, 2]."""
    line, ends = trace(network, RoadPath(edges, np.stack([shares, shares], 1)))
    return line[ends[1:]]


def heading_at(network: RoadNetwork, position: RoadPosition) -> float:
    """The direction of travel, in degrees clockwise from north."""
    return _heading(network.geometry_offsets, network.geometry_xy, int(position.edge), float(position.share))


def opposite_edges(network: RoadNetwork) -> NDArray[np.int32]:
    """For each edge the other direction of its road, or `NO_EDGE`."""
    opposite = np.full(network.edge_count, NO_EDGE, np.int32)
    edge = np.flatnonzero(network.edge_from != network.edge_to)
    other = network.find_edges(network.edge_to[edge], network.edge_from[edge])
    while len(edge):  # through the parallel edges that lead back
        back = (network.edge_from[other] == network.edge_to[edge]) & (other != NO_EDGE)
        back &= network.edge_to[other] == network.edge_from[edge]
        same = back & (abs(network.length_m[other] - network.length_m[edge]) < _SAME_LENGTH_M)
        opposite[edge[same]] = other[same]
        goes_on = back & ~same & (other + 1 < network.edge_count)
        edge, other = edge[goes_on], other[goes_on] + 1
    return opposite


@kernel
def _along_m(xy: NDArray[np.float64]) -> NDArray[np.float64]:
    along_m = np.zeros(len(xy))
    for point in range(1, len(xy)):
        east, north = xy[point, 0] - xy[point - 1, 0], xy[point, 1] - xy[point - 1, 1]
        along_m[point] = along_m[point - 1] + np.sqrt(east * east + north * north)
    return along_m


@kernel
def _point_at(points: NDArray[np.float64], along_m: NDArray[np.float64], at_m: float) -> tuple[float, float]:
    after = 1
    while after < len(points) - 1 and along_m[after] < at_m:
        after += 1
    if at_m >= along_m[after]:
        return points[after, 0], points[after, 1]
    part = max(at_m - along_m[after - 1], 0.0) / max(along_m[after] - along_m[after - 1], 1e-9)
    x, y = points[after - 1, 0], points[after - 1, 1]
    return x + part * (points[after, 0] - x), y + part * (points[after, 1] - y)


@kernel
def _heading(offsets: NDArray[np.int64], xy: NDArray[np.float64], edge: int, share: float) -> float:
    points = xy[offsets[edge] : offsets[edge + 1]]
    along_m = _along_m(points)
    behind = _point_at(points, along_m, share * along_m[-1] - _CHORD_M)
    ahead = _point_at(points, along_m, share * along_m[-1] + _CHORD_M)
    return float(np.degrees(np.arctan2(ahead[0] - behind[0], ahead[1] - behind[1])) % 360)


@kernel
def _trace(
    offsets: NDArray[np.int64],
    xy: NDArray[np.float64],
    lonlat: NDArray[np.float64],
    edges: NDArray[np.int32],
    spans: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    room = 0
    for edge in edges:
        room += offsets[edge + 1] - offsets[edge]
    line, starts, size = np.empty((room, 2)), np.zeros(len(edges) + 1, np.int64), 0
    for step, edge in enumerate(edges):
        points = lonlat[offsets[edge] : offsets[edge + 1]]
        along_m = _along_m(xy[offsets[edge] : offsets[edge + 1]])
        from_m, to_m = spans[step, 0] * along_m[-1], spans[step, 1] * along_m[-1]
        if step == 0:
            line[0, 0], line[0, 1] = _point_at(points, along_m, from_m)
            size = 1
        for nth in range(1, len(points) - 1):
            point = nth if from_m <= to_m else len(points) - 1 - nth  # a match may go the wrong way
            if min(from_m, to_m) < along_m[point] < max(from_m, to_m):
                line[size, 0], line[size, 1] = points[point, 0], points[point, 1]
                size += 1
        line[size, 0], line[size, 1] = _point_at(points, along_m, to_m)
        starts[step + 1] = size
        size += 1
    return line[:size], starts
