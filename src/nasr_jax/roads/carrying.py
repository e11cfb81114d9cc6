"""Finding the roads of one map in another, where they may have been split, merged or renumbered."""

import heapq
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nasr_jax.roads import ragged
from nasr_jax.roads.keys import EDGE_KEY
from nasr_jax.roads.network import NO_EDGE, RoadNetwork

# Lines are compared at points that are at most this far apart.
_SPACING_M = 8.0
# Two samples are apart by their distance, and by this much for each radian between their directions.
_RADIAN_M = 25.0
# A sample lies on no edge that is further than the first. A road is gone if its mean exceeds the second.
_FAR_M, _MEAN_M = 25.0, 12.0
# Junctions move a little, so that a road may reach this far into an edge that is no part of it.
_SLIVER_M = 8.0
# Ends that are this near are the same junction, whatever their ids.
_SAME_PLACE_M = 1.0
_ROADS_AT_ONCE = 5000

_BEFORE, _AFTER = -1, -2  # the states of samples that lie before a chain's start, and beyond its end


class FoundRoads(NamedTuple):
    """The edges that each of some roads now is, in driving order."""

    offsets: NDArray[np.int64]  # [roads + 1]
    edges: NDArray[np.int32]
    spans: NDArray[np.float64]  # [edges, 2]: the shares of each edge at which the road enters and leaves it
    by_key: NDArray[np.bool_]  # [roads]


class _Samples(NamedTuple):
    line: NDArray[np.int32]
    xy: NDArray[np.float64]  # [samples, 2]
    direction: NDArray[np.float64]  # [samples, 2], of length 1
    along_m: NDArray[np.float64]  # from the line's start
    reach_m: NDArray[np.float64]  # [samples, 2]: how far back, below 0, and how far on it stands for its line
    line_m: NDArray[np.float64]  # [lines]

    def tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(np.hstack([self.xy, _RADIAN_M * self.direction]), balanced_tree=False)


def describe_roads(
    network: RoadNetwork, edges: ArrayLike
) -> tuple[NDArray[np.void], list[NDArray[np.float64]]]:
    """The keys and the shapes of some edges, by which `find_roads` finds them in another map."""
    chosen, offsets = np.asarray(edges, np.int64), network.geometry_offsets
    shapes = [network.geometry_lonlat[offsets[edge] : offsets[edge + 1]] for edge in chosen]
    return network.edge_keys[chosen], shapes


def find_roads(
    network: RoadNetwork, keys: NDArray[np.void] | Sequence[Sequence[int]], shapes: Sequence[ArrayLike]
) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """The chain of edges that each directed road of another map now is: `edges[offsets[n] : offsets[n + 1]]`.

    The chain is empty for a road that is gone. Roads that were merged give the same edge. An original stands
    for its variants.

    Args:
        network: The map to search.
        keys: Each road's key, as `describe_roads(other_network, edges)` gives it, or as `keys.tolist()`.
        shapes: Each road's (lon, lat) points from the same call, as arrays or lists. So both survive JSON.
    """
    return locate_roads(network, keys, shapes)[:2]


def locate_roads(
    network: RoadNetwork, keys: NDArray[np.void] | Sequence[Sequence[int]], shapes: Sequence[ArrayLike]
) -> FoundRoads:
    """As `find_roads`, with the part of each edge that the road covers."""
    wanted = np.array(keys if isinstance(keys, np.ndarray) else list(map(tuple, keys)), EDGE_KEY)
    lines = [np.asarray(shape, np.float64) for shape in shapes]
    offsets = ragged.offsets_of([len(line) for line in lines])
    xy = network.plane.project(*np.concatenate([np.empty((0, 2)), *lines]).T)
    ends = xy[np.stack([offsets[:-1], offsets[1:] - 1], 1)]

    whole = _with_keys(network, wanted, ends)
    by_key = whole != NO_EDGE
    if not by_key.all():
        whole[~by_key] = _renumbered(network, wanted[~by_key], ends[~by_key])
    found = np.flatnonzero(whole != NO_EDGE)
    parts = [np.stack([found, whole[found], np.zeros(len(found)), np.ones(len(found))], 1)]
    rest = np.flatnonzero(whole == NO_EDGE)
    if len(rest):
        nearby = _edges_near(network, xy[ragged.select(offsets, rest)[1]])
        edges = _samples(network.geometry_offsets, network.geometry_xy, nearby)
        tree = edges.tree()
        for roads in np.split(rest, range(_ROADS_AT_ONCE, len(rest), _ROADS_AT_ONCE)):
            parts.append(_by_shape(network, _samples(offsets, xy, roads), edges, tree))
    rows = np.concatenate(parts)
    chains, order = ragged.group(rows[:, 0].astype(np.int64), len(lines))
    return FoundRoads(chains, rows[order, 1].astype(np.int32), rows[order, 2:], by_key)


def _with_keys(network: RoadNetwork, keys: NDArray[np.void], ends: NDArray[np.float64]) -> NDArray[np.int32]:
    """The edge with each key, if it also starts and ends there. Two maps may use one id for two places."""
    edges = network.find_keys(keys)
    found = network.xy[np.stack([network.edge_from[edges], network.edge_to[edges]], 1)]
    apart_m, reversed_m = (np.linalg.norm(found - one, axis=2).max(1) for one in (ends, ends[:, ::-1]))
    agrees = (edges != NO_EDGE) & (apart_m <= np.minimum(_FAR_M, reversed_m))
    return np.where(agrees, network.original[edges], NO_EDGE).astype(np.int32)


def _renumbered(network: RoadNetwork, keys: NDArray[np.void], ends: NDArray[np.float64]) -> NDArray[np.int32]:
    """The edge that has each key but for its ids."""
    from scipy.spatial import KDTree

    apart_m, nodes = KDTree(network.xy, balanced_tree=False).query(ends)
    keys["from_id"], keys["to_id"] = network.node_ids[nodes].T
    return np.where(apart_m.max(1) <= _SAME_PLACE_M, _with_keys(network, keys, ends), NO_EDGE)


def _edges_near(network: RoadNetwork, xy: NDArray[np.float64]) -> NDArray[np.int64]:
    """The edges that may pass the box around some points."""
    points, starts = network.geometry_xy, network.geometry_offsets[:-1]
    reaches = np.maximum.reduceat(points, starts) >= xy.min(0) - _FAR_M
    reaches &= np.minimum.reduceat(points, starts) <= xy.max(0) + _FAR_M
    return np.flatnonzero(reaches.all(1) & ~network.is_variant)


def _samples(offsets: NDArray[np.int64], xy: NDArray[np.float64], lines: NDArray[np.int64]) -> _Samples:
    """Evenly spaced points of some lines, with both ends of each."""
    total_m = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(xy, axis=0).T))])
    start_m = total_m[offsets[:-1]]
    line_m = np.maximum(total_m[offsets[1:] - 1] - start_m, 1e-6)
    steps = np.ceil(line_m[lines] / _SPACING_M).astype(np.int64)
    firsts = ragged.offsets_of(steps + 1)
    own = ragged.owners(firsts)
    line = lines[own].astype(np.int32)
    along_m = line_m[line] * (np.arange(len(own)) - firsts[own]) / steps[own]
    reach_m = np.clip(along_m + _SPACING_M / 2 * np.array([[-1], [0], [1]]), 0, line_m[line])
    behind, point, ahead = np.stack([np.interp(start_m[line] + reach_m, total_m, axis) for axis in xy.T], -1)
    direction = (ahead - behind) / np.maximum(np.linalg.norm(ahead - behind, axis=1, keepdims=True), 1e-9)
    return _Samples(line, point, direction, along_m, (reach_m[::2] - along_m).T, line_m)


def _by_shape(network: RoadNetwork, roads: _Samples, edges: _Samples, tree: Any) -> NDArray[np.float64]:
    """Rows of a road, an edge that it runs along, and the shares at which it enters and leaves that edge."""
    pairs = roads.tree().sparse_distance_matrix(tree, _FAR_M, output_type="ndarray")
    ours, theirs = pairs["i"], pairs["j"]
    offset, direction = roads.xy[ours] - edges.xy[theirs], edges.direction[theirs]
    foot_m = np.clip((offset * direction).sum(1), *edges.reach_m[theirs].T)
    apart = [offset - foot_m[:, None] * direction, _RADIAN_M * (roads.direction[ours] - direction)]
    apart_m, edge = np.linalg.norm(np.hstack(apart), axis=1), edges.line[theirs]
    order = np.lexsort((apart_m, edge, ours))
    nearest = order[np.diff((ours[order] << 32) + edge[order], prepend=-1) != 0]

    # For each sample of a road, the edges nearby: how far each is, and how far along it the sample lies.
    options: list[dict[int, tuple[float, float]]] = [{} for _ in roads.line]
    columns = (ours, edge, apart_m, edges.along_m[theirs] + foot_m)
    for sample, near, *where in zip(*(column[nearest].tolist() for column in columns), strict=True):
        options[sample][near] = (where[0], where[1])
    rows = []
    for first, end in pairwise(np.flatnonzero(np.diff(roads.line, prepend=-1, append=-1)).tolist()):
        road, chain = roads.line[first], _nearest_chain(network, options[first:end])
        spans = _spans(chain, edges.line_m, roads.line_m[road])
        rows += [(road, *span) for span in spans]
    return np.array(rows, np.float64).reshape(-1, 4)


def _nearest_chain(
    network: RoadNetwork, options: list[dict[int, tuple[float, float]]]
) -> list[tuple[int, float]]:
    """The connected edges that keep nearest to a road, with the metres along them that its samples are at.

    Dijkstra's algorithm over pairs of a sample and an edge. An edge may be too short to get a sample.
    """
    heap: list[tuple[float, int, int, tuple[int, int]]] = [(0.0, 0, _BEFORE, (0, _BEFORE))]
    came_from: dict[tuple[int, int], tuple[int, int]] = {}
    while True:
        total_m, sample, edge, previous = heapq.heappop(heap)
        if total_m > _MEAN_M * len(options):
            return []
        if (state := (sample, edge)) in came_from:
            continue
        came_from[state] = previous
        if sample == len(options):
            break
        near = options[sample]
        heapq.heappush(heap, (total_m + (near[edge][0] if edge in near else _FAR_M), sample + 1, edge, state))
        for onward in () if edge == _AFTER else (*near, _AFTER):
            if edge == _BEFORE or onward == _AFTER or network.edge_from[onward] == network.edge_to[edge]:
                heapq.heappush(heap, (total_m + _SAME_PLACE_M, sample, onward, state))
    chain = []
    while state != (0, _BEFORE):
        sample, edge = state = came_from[state]
        if edge in options[sample]:
            chain.append((edge, options[sample][edge][1]))
    return chain[::-1]


def _spans(
    chain: list[tuple[int, float]], edge_m: NDArray[np.float64], road_m: float
) -> list[tuple[int, float, float]]:
    """Each edge of a chain once, with the shares at which it is entered and left."""
    edges = list(dict.fromkeys(edge for edge, _ in chain))
    spans = []
    for edge in edges:
        enters_m = chain[0][1] if edge == edges[0] else 0.0
        leaves_m = chain[-1][1] if edge == edges[-1] else edge_m[edge]
        if leaves_m - enters_m > min(_SLIVER_M, edge_m[edge] / 2, road_m / 2):
            spans.append((edge, enters_m / edge_m[edge], leaves_m / edge_m[edge]))
    return spans
