"""The cheapest routes from one source to many destinations, by one search."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel
from nasr_jax.roads.ends import NOT_FOUND, find_end_edge
from nasr_jax.roads.heap import pop, push
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.paths import Frontier
from nasr_jax.roads.turns import TurnGraph


class Destinations(NamedTuple):
    """The end edges of each destination."""

    offsets: NDArray[np.int64]  # [destinations + 1]
    end_edges: NDArray[np.void]
    is_wanted: NDArray[np.bool_]  # [edges]: whether some end edge has it, and it is open


class Tree(NamedTuple):
    """A path to each destination, laid end to end. One that cannot be reached has no edges."""

    offsets: NDArray[np.int64]  # [destinations + 1]
    edges: NDArray[np.int32]  # [steps]
    spans: NDArray[np.float64]  # [steps, 2]


@kernel
def cheapest_tree(
    graph: TurnGraph,
    frontier: Frontier,
    costs: tuple[NDArray[np.float64], NDArray[np.float64]],
    starts: NDArray[np.void],
    destinations: Destinations,
) -> Tree:
    """Dijkstra's search, until every wanted edge is settled. A closed edge's cost is infinite."""
    (cost, parent, touched, heap), (edge_cost, turn_cost) = frontier, costs
    settled, left = np.zeros(len(cost), np.bool_), destinations.is_wanted.sum()
    size = reached = 0
    for start in starts:
        edge = start["edge"]
        total = start["penalty_m"] + (1 - start["skipped"]) * edge_cost[edge]
        if total < np.inf:
            cost[edge], parent[edge], touched[reached] = total, NO_EDGE, edge
            size, reached = push(heap, size, total, edge), reached + 1
    while size and left:
        last, size = pop(heap, size)
        if settled[last]:
            continue
        settled[last], left = True, left - destinations.is_wanted[last]
        for turn in range(graph.turn_offsets[last], graph.turn_offsets[last + 1]):
            onward = graph.turn_to[turn]
            total = cost[last] + turn_cost[turn] + edge_cost[onward]
            if total < cost[onward] and not settled[onward]:
                if cost[onward] == np.inf:
                    touched[reached], reached = onward, reached + 1
                cost[onward], parent[onward] = total, last
                size = push(heap, size, total, onward)
    tree = _paths(frontier, edge_cost, starts, destinations)
    for edge in touched[:reached]:
        cost[edge] = np.inf
    return tree


@kernel
def _paths(
    frontier: Frontier, edge_cost: NDArray[np.float64], starts: NDArray[np.void], destinations: Destinations
) -> Tree:
    bounds, end_edges, _ = destinations
    offsets, shares = np.zeros(len(bounds), np.int64), np.zeros((len(bounds) - 1, 2))
    edges = [0][:0]  # numba takes the type of a list from its first item
    for number in range(len(shares)):
        best, least = NOT_FOUND, np.inf
        for end_edge in range(bounds[number], bounds[number + 1]):
            edge = end_edges[end_edge]["edge"]
            total = (
                frontier.cost[edge]
                + end_edges[end_edge]["penalty_m"]
                - end_edges[end_edge]["skipped"] * edge_cost[edge]
            )
            if total < least:
                best, least = end_edge, total
        if best != NOT_FOUND:
            backwards = [0][:0]
            backwards.append(end_edges[best]["linked"])
            backwards.append(end_edges[best]["edge"])
            while frontier.parent[backwards[-1]] != NO_EDGE:
                backwards.append(frontier.parent[backwards[-1]])
            start = starts[find_end_edge(starts, backwards[-1])]
            backwards.append(start["linked"])
            for step in backwards[::-1]:
                if step != NO_EDGE:
                    edges.append(step)
            shares[number, 0], shares[number, 1] = start["share"], end_edges[best]["share"]
        offsets[number + 1] = len(edges)
    spans = np.zeros((len(edges), 2))
    spans[:, 1] = 1
    for number in range(len(shares)):
        if offsets[number] < offsets[number + 1]:
            spans[offsets[number], 0], spans[offsets[number + 1] - 1, 1] = (
                shares[number, 0],
                shares[number, 1],
            )
    return Tree(offsets, np.array(edges).astype(np.int32), spans)
