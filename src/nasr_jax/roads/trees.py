"""The cheapest routes from one source to many destinations, by one search."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel
from nasr_jax.roads.ends import NO_END_EDGES, NOT_FOUND, find_end_edge
from nasr_jax.roads.network import NO_EDGE, NO_NODE
from nasr_jax.roads.paths import FixedCosts, Frontier, Goal, search_fixed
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


def cheapest_tree(
    graph: TurnGraph,
    frontier: Frontier,
    costs: FixedCosts,
    starts: NDArray[np.void],
    destinations: Destinations,
) -> Tree:
    """Dijkstra's search from some end edges, until every wanted edge is settled."""
    goal = Goal(NO_NODE, NO_EDGE, NO_NODE, 0.0, starts, NO_END_EDGES, destinations.is_wanted)
    reached = search_fixed(graph, frontier, goal, costs)[2] if len(starts) else 0
    tree = _paths(frontier, costs[0], starts, destinations)
    frontier.cost[frontier.touched[:reached]] = np.inf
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
                abs(frontier.cost[edge])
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
