"""A query's plausible routes as a small graph without cycles. Its vertices are edges and its arcs turns."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined, kernel
from nasr_jax.guide.costs import DriverCosts, edge_cost_m, start_cost_m, stop_cost_m, turn_cost_m
from nasr_jax.guide.query import OUTSIDE, GuideQuery, Limits, Scratch
from nasr_jax.roads.ends import NATS_PER_M, NOT_FOUND, find_end_edge
from nasr_jax.roads.heap import pop, push
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.turns import TurnGraph, edge_and_turn, moves_from

NO_ARC = -1
_EDGES_PER_BEST_EDGE = 4
_ROUNDING = 1e-5
_DETOUR_SCALE_M = 150.0


class Lattice(NamedTuple):
    """Vertex 0 is the source, and every arc leads to a later vertex."""

    edge: NDArray[np.int32]  # [vertices], `NO_EDGE` for the source
    arrives: NDArray[np.bool_]  # [vertices]: whether routes end on the edge
    offsets: NDArray[np.int32]  # [vertices + 1], into the arcs
    head: NDArray[np.int32]  # [arcs]: the vertex that the arc leads to
    turn: NDArray[np.int32]  # [arcs], `NO_TURN` for a trip's first edge


@inlined
def find_arc(offsets: NDArray[np.int32], head: NDArray[np.int32], tail: int, vertex: int) -> int:
    """The arc between two vertices, either of which may be `OUTSIDE`, or else `NO_ARC`."""
    found = NO_ARC
    if tail != OUTSIDE:
        for arc in range(offsets[tail], offsets[tail + 1]):
            found = arc if head[arc] == vertex else found
    return found


@kernel
def grow_lattice(
    graph: TurnGraph,
    costs: DriverCosts,
    query: GuideQuery,
    limits: Limits,
    scratch: Scratch,
    found: tuple[int, float],
) -> tuple[Lattice, NDArray[np.float32]]:
    """Take the corridor's edges in order of the detour that the best route through each makes.

    `found` is the result of `search_back`. Returns a lattice that may have cycles and arcs that lead
    `OUTSIDE`, and each arc's detour. Its arcs lie in the scratch arrays.
    """
    to_go, vertex_of, heap = scratch.to_go, scratch.vertex, scratch.heap
    (source, _, starts), (destination, _, stops) = query.source, query.destination
    (corridor_size, best_m), most_edges = found, limits.lattice_edges
    most_detour_m = (
        (limits.lattice_stretch - 1) * best_m + limits.lattice_margin_m if best_m < np.inf else -1.0
    )
    edges, offsets = np.empty(corridor_size + 1, np.int32), np.zeros(corridor_size + 2, np.int32)
    arrives = np.zeros(corridor_size + 1, np.bool_)
    head, turns, detours = scratch.arc_heads, scratch.arc_turns, scratch.arc_detours
    edge, detour_m, left_m, count, arcs, size = NO_EDGE, 0.0, best_m, 0, 0, 0
    while True:
        chooses = edge == NO_EDGE and len(starts) > 0
        first, end = (0, len(starts)) if chooses else moves_from(graph, source, edge)
        for move in range(first, first if arrives[count] else end):
            if chooses:
                onward = int(starts[move]["edge"])
                step_m, turn = start_cost_m(graph, costs, starts[move])
            else:
                onward, turn = edge_and_turn(graph.turn_to, edge, move)
                step_m = turn_cost_m(costs, turn)
            extra_m = step_m - left_m + to_go[onward]
            total = detour_m + (extra_m if extra_m > _ROUNDING * best_m else 0)
            # A vehicle that may leave a junction in any direction gains nothing by passing it again.
            returns = (
                graph.edge_to[onward] == source
                and not len(starts)
                and find_end_edge(stops, onward) == NOT_FOUND
            )
            if total <= most_detour_m and not returns:
                head[arcs], turns[arcs], detours[arcs] = onward, turn, total
                size, arcs = push(heap, size, total, arcs), arcs + 1
        edges[count], offsets[count + 1], count = edge, arcs, count + 1
        if detour_m == 0:
            most_edges = max(most_edges, _EDGES_PER_BEST_EDGE * count)
        if count == most_edges:
            most_detour_m = detour_m

        edge = NO_EDGE
        while size and edge == NO_EDGE:
            arc, size = pop(heap, size)
            if vertex_of[head[arc]] == OUTSIDE and detours[arc] <= most_detour_m:
                edge, detour_m = head[arc], detours[arc]
        if edge == NO_EDGE:
            break
        vertex_of[edge], arrives[count] = count, graph.edge_to[edge] == destination and len(stops) == 0
        stop = find_end_edge(stops, edge) if len(stops) else NOT_FOUND
        if stop != NOT_FOUND:
            # Unless it is cheaper to drive on to another of the destination's end edges.
            arrives[count] = np.float32(stop_cost_m(costs, stops[stop])) <= to_go[edge]
        left_m = to_go[edge] - edge_cost_m(costs, edge)
    for arc in range(arcs):
        head[arc] = vertex_of[head[arc]]
    return Lattice(edges[:count], arrives[:count], offsets[: count + 1], head, turns), detours


@kernel
def _forward_order(grown: Lattice, detours: NDArray[np.float32]) -> NDArray[np.int32]:
    """Kahn's order. Where a cycle halts it, the vertex whose open arcs are the longest detours goes next."""
    count, offsets, head = len(grown.edge), grown.offsets, grown.head
    open_arcs, open_weight = np.zeros(count, np.int32), np.zeros(count, np.float64)
    weight = np.empty(offsets[-1], np.float64)
    for arc in range(offsets[-1]):
        if head[arc] != OUTSIDE:
            weight[arc] = np.exp(-detours[arc] / _DETOUR_SCALE_M)
            open_arcs[head[arc]] += 1
            open_weight[head[arc]] += weight[arc]
    order, placed = np.zeros(count, np.int32), 1
    waiting, done = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    for position in range(count):
        if position == placed:
            chosen = OUTSIDE
            for vertex in range(count):
                if waiting[vertex] and (chosen == OUTSIDE or open_weight[vertex] < open_weight[chosen]):
                    chosen = vertex
            order[placed], placed, waiting[chosen], done[chosen] = chosen, placed + 1, False, True
        for arc in range(offsets[order[position]], offsets[order[position] + 1]):
            vertex = head[arc]
            if vertex != OUTSIDE and not done[vertex]:
                open_arcs[vertex] -= 1
                open_weight[vertex] -= weight[arc]
                waiting[vertex] = open_arcs[vertex] > 0
                if not waiting[vertex]:
                    order[placed], placed, done[vertex] = vertex, placed + 1, True
    return order


@kernel
def without_cycles(grown: Lattice, detours: NDArray[np.float32], vertex_of: NDArray[np.int32]) -> Lattice:
    """Sort the vertices, and drop the arcs that point back and all that then leads nowhere."""
    order = _forward_order(grown, detours)
    alive, keep = np.zeros(len(order), np.bool_), np.zeros(grown.offsets[-1], np.bool_)
    for vertex in order[::-1]:
        leads_on = grown.arrives[vertex]
        for arc in range(grown.offsets[vertex], grown.offsets[vertex + 1]):
            keep[arc] = grown.head[arc] != OUTSIDE and alive[grown.head[arc]]
            leads_on |= keep[arc]
        alive[vertex] = leads_on

    edges, arrives = np.empty(len(order), np.int32), np.empty(len(order), np.bool_)
    offsets, count, arcs = np.zeros(len(order) + 1, np.int32), 0, 0
    head, turns = np.empty(len(keep), np.int32), np.empty(len(keep), np.int32)
    for vertex in order:
        if vertex:
            vertex_of[grown.edge[vertex]] = count if alive[vertex] else OUTSIDE
        if alive[vertex] or vertex == 0:
            for arc in range(grown.offsets[vertex], grown.offsets[vertex + 1]):
                if keep[arc]:
                    head[arcs], turns[arcs], arcs = grown.edge[grown.head[arc]], grown.turn[arc], arcs + 1
            edges[count], arrives[count], offsets[count + 1] = grown.edge[vertex], grown.arrives[vertex], arcs
            count += 1
    for arc in range(arcs):
        head[arc] = vertex_of[head[arc]]
    return Lattice(edges[:count], arrives[:count], offsets[: count + 1], head[:arcs], turns[:arcs])


@kernel
def partial_arcs(query: GuideQuery, lattice: Lattice) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The share of its edge that each arc drives, and the penalty of its end edges in nats."""
    driven, penalty = np.ones(len(lattice.head)), np.zeros(len(lattice.head))
    starts, stops, (edge, arrives, offsets, head, _) = (
        query.source.edges,
        query.destination.edges,
        lattice,
    )
    for arc in range(offsets[1] if len(starts) else 0):
        start = starts[find_end_edge(starts, edge[head[arc]])]
        driven[arc] -= start["skipped"]
        penalty[arc] += NATS_PER_M * start["penalty_m"]
    for arc in range(len(head) if len(stops) else 0):
        if arrives[head[arc]]:
            stop = stops[find_end_edge(stops, edge[head[arc]])]
            driven[arc] -= stop["skipped"]
            penalty[arc] += NATS_PER_M * stop["penalty_m"]
    return driven, penalty
