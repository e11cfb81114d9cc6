"""Routes through a priced lattice, a step at a time."""

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel
from nasr_jax.guide.candidates import Start, is_source
from nasr_jax.guide.corridor import vertex_of
from nasr_jax.guide.lattice import Lattice
from nasr_jax.guide.pricing import LEAST_CHANCE, PricedLattice
from nasr_jax.guide.query import OUTSIDE
from nasr_jax.roads.heap import pop, push
from nasr_jax.roads.network import NO_EDGE, NO_NODE, RoadNetwork
from nasr_jax.roads.turns import NO_TURN, find_turn

# h is discounted, so it comes to about this share of the entropy of the way on.
_ESTIMATED_SHARE = 0.7


@kernel
def likely_continuation(
    priced: PricedLattice, start: Start, length: int, regret_weight: float
) -> NDArray[np.int32]:
    """Up to `length` edges that A* is expected to take on from a step, short of its last edge.

    The guide's surprise stands in for g, and its entropy for h.
    """
    route, (_, arrives, offsets, head, _) = np.empty(length, np.int32), priced.unpriced.lattice
    vertex = 0 if is_source(start) else vertex_of(priced.unpriced.corridor, start.arriving)
    for step in range(length):
        if vertex == OUTSIDE or arrives[vertex]:
            return route[:step]
        least = np.inf
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            total = regret_weight * priced.regret[arc] - np.log(priced.chance[arc] + LEAST_CHANCE)
            total += _ESTIMATED_SHARE * priced.entropy[head[arc]]
            if total < least:
                least, vertex = total, head[arc]
        if arrives[vertex]:
            return route[:step]
        route[step] = priced.unpriced.lattice.edge[vertex]
    return route


def guides_route(network: RoadNetwork, priced: PricedLattice, arriving: int = NO_EDGE) -> list[int] | None:
    """The route of least regret that A* would find, after the edge `arriving`, if the lattice has one.

    A loop can earn a junction's reward twice. So a route comes back to a junction only to leave it by a turn
    that was banned before or, if an end is on a road, that would have been a U-turn.
    """
    source, destination = priced.unpriced.query[:2]
    start = (NO_NODE if len(source.edges) else source.node, int(arriving))
    roads = (network.edge_from, network.edge_to, network.turns.offsets, network.turns.to_edge)
    on_a_road = bool(len(source.edges) or len(destination.edges))
    return _least_regret(roads, priced.unpriced.lattice, priced.regret, start, on_a_road).tolist() or None


@kernel
def _least_regret(
    roads: tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.int64], NDArray[np.int32]],
    lattice: Lattice,
    regret: NDArray[np.float64],
    start: tuple[int, int],
    on_a_road: bool,
) -> NDArray[np.int32]:
    """Dijkstra's search, whose labels are arcs."""
    (edge_from, edge_to, turn_offsets, turn_to), (edge, arrives, offsets, head, _) = roads, lattice
    parent, tail = np.full(len(edge), OUTSIDE, np.int32), np.empty(len(head), np.int32)
    total, heap, route = np.empty(len(head)), np.empty(len(head), np.int64), np.empty(len(edge), np.int32)
    vertex, so_far, size = 0, 0.0, 0
    while not arrives[vertex]:
        node, leads_on = edge_to[edge[vertex]] if vertex else start[0], False
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            onward, earlier, is_allowed = edge[head[arc]], vertex, True
            while earlier != OUTSIDE:
                before = edge[earlier] if earlier else start[1]
                if earlier == vertex or node == (edge_to[before] if earlier else start[0]):
                    is_banned = (
                        before != NO_EDGE and find_turn(turn_offsets, turn_to, before, onward) == NO_TURN
                    )
                    turns_back = on_a_road and before != NO_EDGE and edge_to[onward] == edge_from[before]
                    is_allowed &= not is_banned if earlier == vertex else is_banned or turns_back
                earlier = parent[earlier]
            if is_allowed:
                tail[arc], total[arc], leads_on = vertex, so_far + regret[arc], True
                size = push(heap, size, total[arc], arc)
        if not leads_on:
            parent[vertex] = OUTSIDE  # another way to it may do
        arc = -1
        while arc < 0 or parent[head[arc]] != OUTSIDE:
            if size == 0:
                return route[:0]
            arc, size = pop(heap, size)
        vertex, so_far = head[arc], total[arc]
        parent[vertex] = tail[arc]
    first = len(route)
    while vertex:
        first -= 1
        route[first], vertex = edge[vertex], parent[vertex]
    return route[first:]
