"""The part of the network that matters to one query, and the learned costs to go inside it.

Everything that the guide computes for a query is confined to its corridor, so a query costs what its
length demands whatever the size of the city.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined, kernel, uncounted
from nasr_jax.guide.costs import DriverCosts, edge_cost_m, start_cost_m, stop_cost_m, turn_cost_m
from nasr_jax.guide.query import OUTSIDE, GuideQuery, Limits, Scratch
from nasr_jax.roads.edge_set import EdgeParts, has_edge
from nasr_jax.roads.ends import NOT_FOUND, find_end_edge, to_point_m
from nasr_jax.roads.heap import least_key, pop, push
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.turns import TurnGraph

# The search takes the rest of the way to cost this much for each straight metre. On a fast road that is too
# much, so an edge is expanded again when a cheaper way from it turns up.
_COST_PER_STRAIGHT_M = 1.0


class Corridor(NamedTuple):
    """A hash table of edges. Empty slots hold `NO_EDGE`, infinity and `OUTSIDE`."""

    edge: NDArray[np.int32]
    to_go: NDArray[np.float32]  # from the start of the edge to the destination
    vertex: NDArray[np.int32]  # the edge's place in the query's lattice, or `OUTSIDE`


@inlined
def slot_of(table: NDArray[np.int32], edge: int) -> int:
    """Where an edge is in `Corridor.edge`, or else the empty slot where it would go."""
    slot = (edge * 2654435761 >> 11) & (len(table) - 1)
    while table[slot] != edge and table[slot] != NO_EDGE:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@inlined
def vertex_of(corridor: Corridor, edge: int) -> int:
    """The lattice's vertex for an edge, the source's for `NO_EDGE`, or else `OUTSIDE`."""
    return 0 if edge == NO_EDGE else int(corridor.vertex[slot_of(corridor.edge, edge)])


@uncounted
def search_back(
    graph: TurnGraph,
    costs: DriverCosts,
    query: GuideQuery,
    closed: EdgeParts,
    limits: Limits,
    scratch: Scratch,
) -> tuple[int, float]:
    """A* back from the destination, until routes cost more than `limits` allow.

    It fills `scratch.to_go` and lists the edges in `scratch.reached_edges`. Returns their number, and the
    best route's cost, which is infinite if there is none.
    """
    to_go, heap, reached = scratch.to_go, scratch.heap, scratch.reached_edges
    (source, source_at, starts), (destination, _, stops) = query.source, query.destination
    size, count, best, edge, so_far = 0, 0, np.inf, NO_EDGE, 0.0
    first, end = (
        (0, len(stops)) if len(stops) else (graph.in_offsets[destination], graph.in_offsets[destination + 1])
    )
    while True:
        for move in range(first, end):
            if edge != NO_EDGE:
                turn = graph.back_turns[move]
                before = graph.turn_from[turn]
                total = so_far + turn_cost_m(costs, turn) + edge_cost_m(costs, before)
            elif len(stops):
                before = stops[move]["edge"]
                total = stop_cost_m(costs, stops[move])
            else:
                before = graph.in_edges[move]
                total = edge_cost_m(costs, before)
            if np.float32(total) < to_go[before] and not has_edge(closed, before) and size < len(heap):
                if to_go[before] == np.inf:
                    reached[count], count = before, count + 1
                to_go[before], start = total, graph.edge_from[before]
                if start == source and len(starts) == 0:
                    best = min(best, to_go[before])
                chosen = find_end_edge(starts, before) if len(starts) else NOT_FOUND
                if chosen != NOT_FOUND:
                    best = min(best, to_go[before] + start_cost_m(graph, costs, starts[chosen])[0])
                rest_m = _COST_PER_STRAIGHT_M * to_point_m(graph.xy, start, source_at)
                size = push(heap, size, total + rest_m, before)
        if size == 0 or least_key(heap) > limits.lattice_stretch * best + limits.lattice_margin_m:
            return count, best
        edge, size = pop(heap, size)
        so_far, first, end = to_go[edge], graph.back_offsets[edge], graph.back_offsets[edge + 1]


@kernel
def keep_corridor(count: int, scratch: Scratch) -> Corridor:
    """Move what is known of the `count` reached edges out of the scratch arrays."""
    slots = 2
    while slots < 2 * count:
        slots *= 2
    table, to_go = np.full(slots, NO_EDGE, np.int32), np.full(slots, np.inf, np.float32)
    vertex = np.full(slots, OUTSIDE, np.int32)
    for edge in scratch.reached_edges[:count]:
        slot = slot_of(table, edge)
        table[slot], to_go[slot], vertex[slot] = edge, scratch.to_go[edge], scratch.vertex[edge]
        scratch.to_go[edge], scratch.vertex[edge] = np.inf, OUTSIDE
    return Corridor(table, to_go, vertex)
