"""Whether any route joins two ends, at the cost of the smaller part of the network if none does.

A search for an end that is cut off would sweep all that its other end can reach, which may be a whole region.
Floods from both ends take turns instead, so the one that is shut in a pocket soon runs dry.
"""

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import uncounted
from nasr_jax.roads.edge_set import EdgeParts, has_edge
from nasr_jax.roads.ends import Ends
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.turns import TurnGraph, edge_and_turn, moves_from

JOINED = -1
_FORWARD, _MARKS, _BOTH = 0, 2, 3


def new_floods(graph: TurnGraph) -> NDArray[np.int32]:
    """Working memory: the edges of each flood, and a bit for each flood that has reached an edge."""
    return np.zeros((3, len(graph.edge_to)), np.int32)


@uncounted
def find_pocket(
    graph: TurnGraph, ends: Ends, arriving: int, closed: EdgeParts, floods: NDArray[np.int32]
) -> tuple[int, int]:
    """`JOINED`, or a row of `floods` and its length. It lists a pocket and the closed edges round that."""
    side, taken, size, other_taken, other_size, is_joined = _FORWARD, -1, 0, -1, 0, False
    while taken < size and not is_joined:
        node, _, end_edges = ends.source if side == _FORWARD else ends.destination
        edge = floods[side, taken] if taken >= 0 else arriving if side == _FORWARD else NO_EDGE
        chooses = taken < 0 and len(end_edges) > 0
        if chooses:
            first, end = 0, len(end_edges)
        elif side == _FORWARD:
            first, end = moves_from(graph, node, edge)
        elif edge == NO_EDGE:
            first, end = graph.in_offsets[node], graph.in_offsets[node + 1]
        else:
            first, end = graph.back_offsets[edge], graph.back_offsets[edge + 1]
        if taken < 0 or not has_edge(closed, edge):
            is_joined = taken >= 0 and floods[_MARKS, edge] == _BOTH
            for move in range(first, end):
                if chooses:
                    other = end_edges[move]["edge"]
                elif side == _FORWARD:
                    other = edge_and_turn(graph.turn_to, edge, move)[0]
                else:
                    other = (
                        graph.in_edges[move] if edge == NO_EDGE else graph.turn_from[graph.back_turns[move]]
                    )
                if not floods[_MARKS, other] & (1 << side):
                    floods[_MARKS, other] |= 1 << side
                    floods[side, size], size = other, size + 1
        side, taken, size, other_taken, other_size = 1 - side, other_taken, other_size, taken + 1, size
    for position in range(size):
        floods[_MARKS, floods[side, position]] = 0
    for position in range(other_size):
        floods[_MARKS, floods[1 - side, position]] = 0
    return JOINED if is_joined else side, size
