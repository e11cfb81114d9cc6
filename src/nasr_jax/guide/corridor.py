"""The part of the network that matters to one query, and the learned costs to go inside it.

Everything that the guide computes for a query is confined to its corridor, so a query costs what its
length demands whatever the size of the city.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined, kernel, uncounted
from nasr_jax.guide.costs import TURN_TASTE_M, Costs, DriverCosts, edge_cost_m, start_cost_m, stop_cost_m
from nasr_jax.guide.query import OUTSIDE, GuideQuery, Limits, Scratch
from nasr_jax.roads.edge_set import EdgeParts, has_edge
from nasr_jax.roads.ends import NOT_FOUND, Ends, between_m, find_end_edge, to_point_m
from nasr_jax.roads.heap import entry_of, key_of
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.pockets import JOINED, find_pocket
from nasr_jax.roads.turns import TurnGraph

# The search takes the rest of the way to cost this much for each straight metre. On a fast road that is too
# much, so an edge is expanded again when a cheaper way from it turns up.
_COST_PER_STRAIGHT_M = 1.0
# So the order of the edges need not be exact. They are taken in rounds this wide, which spares a heap.
_ROUND_M = 60.0
# A search that has reached this many edges and not the source makes sure that it can.
_DOUBTFUL_EDGES = 8000

_WAY_IN = np.dtype(
    [
        ("edge", np.uint32),
        *((name, np.float32) for name in ("turn_m", "x", "y")),
        *((name, np.uint8) for name in ("angle_bin", "road_class", "tier")),
    ],
    align=True,
)


class Corridor(NamedTuple):
    """A hash table of edges. Empty slots hold `NO_EDGE`, infinity and `OUTSIDE`."""

    edge: NDArray[np.int32]
    to_go: NDArray[np.float32]  # from the start of the edge to the destination
    vertex: NDArray[np.int32]  # the edge's place in the query's lattice, or `OUTSIDE`


def ways_in(graph: TurnGraph, costs: Costs) -> NDArray[np.void]:
    """For each of `graph.back_turns`, what the search reads of the turn and of the edge that it leaves.

    In their own arrays these lie far apart, and waiting for the memory took a third of the search's time.
    """
    ways, turns = np.empty(len(graph.back_turns), _WAY_IN), graph.back_turns
    ways["edge"] = edges = graph.turn_from[turns]
    ways["turn_m"], ways["angle_bin"] = costs.turn_m[turns], costs.angle_bin[turns]
    ways["road_class"], ways["tier"] = graph.road_class[edges], costs.tier[edges]
    ways["x"], ways["y"] = graph.xy[graph.edge_from[edges]].T
    return ways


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
    learned: tuple[DriverCosts, NDArray[np.void]],
    query: GuideQuery,
    closed: EdgeParts,
    limits: Limits,
    scratch: Scratch,
) -> tuple[int, float]:
    """A* back from the destination, until routes cost more than `limits` allow. `learned` has the `ways_in`.

    It fills `scratch.to_go` and lists the edges in `scratch.reached_edges`. Returns their number, and the
    best route's cost, which is infinite if there is none.
    """
    (costs, ways), to_go, reached, room = (
        learned,
        scratch.to_go,
        scratch.reached_edges,
        len(scratch.heap) // 2,
    )
    (source, source_at, starts), (destination, _, stops) = query.source, query.destination
    waiting, due, near_m = scratch.heap[:room], scratch.heap[room:], to_point_m(graph.xy, source, source_at)
    for start in starts:
        near_m = max(near_m, to_point_m(graph.xy, graph.edge_from[start["edge"]], source_at))
    count, best, edge, so_far, is_doubtful = 0, np.inf, NO_EDGE, 0.0, True
    size, taken, queued, horizon = 0, 0, 0, -1.0
    no_edge: Any = np.int64(NO_EDGE)  # numba would compile a callee anew for the literal.
    first, end = (
        (0, len(stops)) if len(stops) else (graph.in_offsets[destination], graph.in_offsets[destination + 1])
    )
    while True:
        for move in range(first, end):
            # Unsigned indices spare the check for negative ones.
            if edge != NO_EDGE:
                way = ways[np.uint32(move)]
                before, at = way["edge"], (way["x"], way["y"])
                turn_m = max(0.0, way["turn_m"] + TURN_TASTE_M * costs.taste[way["angle_bin"]])
                edge_m = costs.edge_m[before] * costs.factor[way["road_class"]] * costs.factor[way["tier"]]
                total = so_far + turn_m + edge_m
            else:
                before = np.uint32(stops[move]["edge"] if len(stops) else graph.in_edges[move])
                at = (graph.xy[graph.edge_from[before], 0], graph.xy[graph.edge_from[before], 1])
                total = stop_cost_m(costs, stops[move]) if len(stops) else edge_cost_m(costs, int(before))
            if (
                np.float32(total) < to_go[before]
                and not has_edge(closed, before)
                and max(size, queued) < room
            ):
                if to_go[before] == np.inf:
                    reached[np.uint32(count)], count = before, count + 1
                to_go[before], apart_m = total, between_m(at, source_at)
                index: Any = np.int64(before)
                if apart_m <= near_m:
                    chosen = find_end_edge(starts, index)
                    if chosen != NOT_FOUND:
                        best = min(best, to_go[before] + start_cost_m(graph, costs, starts[chosen])[0])
                    elif graph.edge_from[before] == source and len(starts) == 0:
                        best = min(best, to_go[before])
                key = total + _COST_PER_STRAIGHT_M * apart_m
                waiting[np.uint32(size)] = due[np.uint32(queued)] = entry_of(key, index)
                size, queued = size + (key > horizon), queued + (key <= horizon)
        if taken == queued:
            least, limit = entry_of(np.inf, 0), limits.lattice_stretch * best + limits.lattice_margin_m
            for position in range(size):
                least = min(least, waiting[position])
            if size == 0 or key_of(least) > limit:
                return count, best
            if is_doubtful and count > _DOUBTFUL_EDGES and best == np.inf:
                is_doubtful, ends = False, Ends(query.source, query.destination)
                if find_pocket(graph, ends, no_edge, closed, scratch.floods)[0] != JOINED:
                    return count, best
            horizon, listed, size, taken, queued = min(key_of(least) + _ROUND_M, limit), size, 0, 0, 0
            for position in range(listed):
                waiting[np.uint32(size)] = due[np.uint32(queued)] = entry = waiting[position]
                size, queued = size + (key_of(entry) > horizon), queued + (key_of(entry) <= horizon)
        edge, taken = due[np.uint32(taken)] & 0xFFFFFFFF, taken + 1
        so_far = to_go[np.uint32(edge)]
        first, end = graph.back_offsets[np.uint32(edge)], graph.back_offsets[np.uint32(edge + 1)]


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
