"""The junctions that a route leaves out when it was matched to a map without service roads."""

import heapq

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads import ragged
from nasr_jax.roads.classes import road_class_of
from nasr_jax.roads.network import NO_EDGE, NO_NODE, RoadNetwork


def with_skipped_junctions(
    network: RoadNetwork, offsets: NDArray[np.int64], ids: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Lists of node ids, filled in where two that follow each other are on one street that does not fork."""
    if not network.has_rules:
        return offsets, ids
    nodes, row = network.find_nodes(ids), ragged.owners(offsets)
    is_step = (row[:-1] == row[1:]) & (nodes[:-1] != NO_NODE) & (nodes[1:] != NO_NODE)
    gaps = np.flatnonzero(is_step & (network.find_edges(nodes[:-1], nodes[1:]) == NO_EDGE))
    pairs = list(zip(nodes[gaps].tolist(), nodes[gaps + 1].tolist(), strict=True))
    is_street = ~network.ends_only | (network.road_class != road_class_of("service"))
    is_fork = _forks(network)
    between = {pair: _between(network, is_street, is_fork, *pair) for pair in set(pairs)}
    before = np.repeat(gaps + 1, [len(between[pair]) for pair in pairs])
    added = network.node_ids[[node for pair in pairs for node in between[pair]]]
    sizes = np.diff(offsets) + np.bincount(row[before], minlength=len(offsets) - 1)
    return ragged.offsets_of(sizes), np.insert(ids, before, added)


def _forks(network: RoadNetwork) -> NDArray[np.bool_]:
    """Whether public roads link each node with more than two others."""
    ends = np.stack([network.edge_from, network.edge_to], 1)[~network.ends_only]
    links = np.unique(np.sort(ends), axis=0)
    return np.asarray(np.bincount(links.ravel(), minlength=network.node_count) > 2)


def _between(
    network: RoadNetwork, is_street: NDArray[np.bool_], is_fork: NDArray[np.bool_], first: int, last: int
) -> list[int]:
    """The inner nodes of the shortest way that passes no fork. Empty if there is no such way."""
    frontier, settled = [(0.0, [first])], set()
    while frontier:
        length_m, path = heapq.heappop(frontier)
        node = path[-1]
        if node == last:
            return path[1:-1]
        if node not in settled and (node == first or not is_fork[node]):
            settled.add(node)
            for edge in range(network.out_offsets[node], network.out_offsets[node + 1]):
                if is_street[edge] and (onward := int(network.edge_to[edge])) not in settled:
                    heapq.heappush(frontier, (length_m + network.length_m[edge], [*path, onward]))
    return []
