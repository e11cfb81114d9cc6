"""Routes of which every stretch is nearly the cheapest way between its own ends.

One tree holds the cheapest routes from the source, and another those to the destination. A plateau is a run
of edges that both trees have. Its route follows the first tree to it and the second from it, so only a
stretch that spans the whole plateau can have a shortcut. The trees also bound what that shortcut saves.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined, kernel, uncounted
from nasr_jax.guide.guide import DriverCosts, edge_cost_m, start_cost_m, stop_cost_m, turn_cost_m
from nasr_jax.roads.edge_set import EdgeParts, has_edge
from nasr_jax.roads.ends import END_EDGE
from nasr_jax.roads.heap import pop, push
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.paths import Frontier, trace_back
from nasr_jax.roads.turns import TurnGraph, find_turn, straight_m

Asked: TypeAlias = tuple[NDArray[np.void], NDArray[np.void], EdgeParts, NDArray[np.int32]]
"""The source's end edges, the destination's, the closed edges, and a route between the ends."""


class Trees(NamedTuple):
    """Working memory. An edge's cost includes its own in both."""

    forward: Frontier
    backward: Frontier  # an edge's parent is the edge after it


@kernel
def plateau_routes(
    graph: TurnGraph,
    costs: DriverCosts,
    asked: Asked,
    trees: Trees,
    most: int,
    ratio: float,
) -> list[tuple[float, NDArray[np.int32]]]:
    """Routes without U-turns, and their costs. No stretch of one costs over `ratio` times the least.

    The cost of the route in `asked` bounds the search.
    The `most` best plateaus are tried in order. One is better the less of its route lies off it.
    """
    (first, last, closed, known), (forward, backward) = asked, trees
    limit = first["penalty_m"].min() + last["penalty_m"].min()
    for step in range(len(known)):
        limit += edge_cost_m(costs, known[step])
        if step:
            limit += turn_cost_m(
                costs, find_turn(graph.turn_offsets, graph.turn_to, known[step - 1], known[step])
            )
    limit *= ratio
    behind = _grow(graph, costs, (last, closed), trees, limit, False)
    ahead = _grow(graph, costs, (first, closed), trees, limit, True)

    heap, size, least = forward.heap, 0, np.inf
    for start in forward.touched[:ahead]:
        least = min(least, _through(costs, trees, start))
        if forward.parent[start] == NO_EDGE or backward.parent[forward.parent[start]] != start:
            end = start
            while _is_shared(trees, end):
                end = backward.parent[end]
            off = _through(costs, trees, start) - forward.cost[end] + forward.cost[start]
            size = push(heap, size, max(off - edge_cost_m(costs, start), 0.0), start)
    routes = []
    for _ in range(min(most, size)):
        start, size = pop(heap, size)
        before, after = trace_back(forward.parent, start), trace_back(backward.parent, start)
        if _is_direct(costs, trees, (before, after), least, ratio):
            route = np.empty(len(before) + len(after) - 1, np.int32)
            for step in range(len(route)):
                route[step] = before[step] if step < len(before) else after[len(route) - 1 - step]
            routes.append((_through(costs, trees, start), route))

    _clear(forward, ahead)
    _clear(backward, behind)
    return routes


@kernel
def has_shortcut(
    graph: TurnGraph,
    lengths: DriverCosts,
    asked: Asked,
    trees: Trees,
    ratio: float,
    margin_m: float,
) -> bool:
    """Whether a route drives over `ratio` times as far as it need, plus a margin, between two junctions.

    A shortcut must be a legal way from the edge before a stretch to the edge after it. In `asked`, an end
    that is on a road has no end edges.
    """
    (first, last, closed, edges), tree, found = asked, trees.backward, False
    short_m, stop = np.zeros(len(edges)), np.empty(1, END_EDGE)
    for end in range(1, len(edges) + (len(last) > 0)):
        driven_m, limit, node = 0.0, 0.0, graph.edge_to[edges[end - 1]]
        for start in range(end - 1, -1, -1):
            driven_m += graph.length_m[edges[start]]
            short_m[start] = (driven_m - margin_m) / ratio
            # A search is needed only where the distance as the crow flies leaves a doubt.
            if short_m[start] > straight_m(graph.xy, graph.edge_from[edges[start]], node):
                limit = max(limit, short_m[start] + (graph.length_m[edges[start - 1]] if start else 0))
        if limit and not found:
            stop[0]["edge"], stop[0]["skipped"], stop[0]["penalty_m"] = edges[min(end, len(edges) - 1)], 1, 0
            count = _grow(graph, lengths, (stop if end < len(edges) else last, closed), trees, limit, False)
            for start in range(1, end):
                found |= tree.cost[edges[start - 1]] - graph.length_m[edges[start - 1]] < short_m[start]
            for leaving in range(len(first)):
                found |= tree.cost[first[leaving]["edge"]] < short_m[0]
            _clear(tree, count)
    return found


@inlined
def _clear(tree: Frontier, count: int) -> None:
    for edge in tree.touched[:count]:
        tree.cost[edge] = np.inf


@uncounted
def _grow(
    graph: TurnGraph,
    costs: DriverCosts,
    asked: tuple[NDArray[np.void], EdgeParts],
    trees: Trees,
    limit: float,
    forwards: bool,
) -> int:
    """Dijkstra's search from some end edges, for routes that cost at most `limit`. Counts the edges reached.

    The backward tree is grown first, and confines the forward one.
    """
    (end_edges, closed), (cost, parent, touched, heap) = asked, trees.forward if forwards else trees.backward
    offsets = graph.turn_offsets if forwards else graph.back_offsets
    edge, size, count, first, end = NO_EDGE, 0, 0, 0, len(end_edges)
    while True:
        for move in range(first, end):
            if edge == NO_EDGE:
                other = end_edges[move]["edge"]
                total = stop_cost_m(costs, end_edges[move])
                if forwards:
                    total = edge_cost_m(costs, other) + start_cost_m(graph, costs, end_edges[move])[0]
            else:
                turn = move if forwards else graph.back_turns[move]
                if graph.edge_to[graph.turn_to[turn]] == graph.edge_from[graph.turn_from[turn]]:
                    continue
                other = graph.turn_to[turn] if forwards else graph.turn_from[turn]
                total = cost[edge] + turn_cost_m(costs, turn) + edge_cost_m(costs, other)
            rest = trees.backward.cost[other] - edge_cost_m(costs, other) if forwards else 0.0
            if (
                total < cost[other]
                and total + rest <= limit
                and not has_edge(closed, other)
                and size < len(heap)
            ):
                if cost[other] == np.inf:
                    touched[count], count = other, count + 1
                cost[other], parent[other] = total, edge
                size = push(heap, size, max(total, 0.0), other)
        if size == 0:
            return count
        edge, size = pop(heap, size)
        first, end = offsets[edge], offsets[edge + 1]


@inlined
def _through(costs: DriverCosts, trees: Trees, edge: int) -> float:
    """The cost of the cheapest route that takes an edge."""
    return float(trees.forward.cost[edge] + trees.backward.cost[edge] - edge_cost_m(costs, edge))


@inlined
def _is_shared(trees: Trees, edge: int) -> bool:
    """Whether both trees have the turn that leads on from an edge."""
    onward = trees.backward.parent[edge]
    return bool(
        onward != NO_EDGE and trees.forward.cost[onward] < np.inf and trees.forward.parent[onward] == edge
    )


@uncounted
def _is_direct(
    costs: DriverCosts,
    trees: Trees,
    halves: tuple[NDArray[np.int32], NDArray[np.int32]],
    least: float,
    ratio: float,
) -> bool:
    """Whether no stretch of a plateau's route is a detour. Each half runs from its end to the same edge.

    A shortcut from one edge to another makes a cheaper route that takes both. So it saves no more than the
    cheapest route through either does. Step -1 is the end itself, through which that route costs `least`.
    """
    before, after = halves
    total = _through(costs, trees, before[-1])
    for start in range(len(before) - 2, -2, -1):
        start_m = trees.forward.cost[before[start]] if start >= 0 else 0.0
        start_least = _through(costs, trees, before[start]) if start >= 0 else least
        for end in range(len(after) - 2, -2, -1):
            end_m = total - (trees.backward.cost[after[end]] if end >= 0 else 0.0)
            end_least = _through(costs, trees, after[end]) if end >= 0 else least
            stretch_m, saved_m = end_m - start_m, total - max(start_least, end_least)
            if stretch_m > ratio * (stretch_m - saved_m):
                return False
    return True
