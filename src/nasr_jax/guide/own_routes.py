"""A driver's own way between two ends, which replaces the recommended one if they keep to it.

Each earlier trip that joins the route near its start and leaves it near its end is spliced into it. Of these
routes and the recommended one, that with the highest weighted F1 against all of them is chosen.
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel
from nasr_jax.guide.corridor import slot_of
from nasr_jax.guide.past import Past
from nasr_jax.roads.network import NO_NODE
from nasr_jax.roads.turns import TurnGraph

# A trip's weight is this power of the share of the route that it spans, and halves with so many later trips.
_SPAN_POWER, _HALF_LIFE = 16, 40
_LATEST, _LEAST_SPAN, _MOST_SPLICES = 300, 0.75, 30


def own_route(
    graph: TurnGraph,
    past: Past,
    route: list[int],
    weight: float,
    kept: tuple[int, int],
    is_legal: Callable[[list[int]], bool],
) -> list[int]:
    """The route to recommend. A trip counts `weight` times as much as `route`, whose `kept` ends stay."""
    inner = np.array(route[kept[0] : len(route) - kept[1]], np.int32)
    if len(inner) < 2:
        return route
    found = shared_stretches(graph, past, inner, _LATEST)
    if not len(found):
        return route
    trip, joins, leaves, _, _, is_same = found.T
    weights = (
        weight
        * ((leaves - joins) / len(inner)) ** _SPAN_POWER
        * 0.5 ** ((len(past.about) - 1 - trip) / _HALF_LIFE)
    )
    if weights @ (1 - 2 * is_same) <= 1:
        return route
    votes = defaultdict(float, {tuple(route): 1.0})
    for row in np.argsort(-weights)[:_MOST_SPLICES]:
        _, joins, leaves, first, end, _ = found[row].tolist()
        spliced = (*route[: kept[0] + joins], *past.edges[first:end].tolist(), *route[kept[0] + leaves :])
        votes[spliced] += weights[row]
    nodes = {edges: set(graph.edge_to[list(edges)].tolist()) for edges in votes}

    def agreement(edges: tuple[int, ...]) -> float:
        ours = nodes[edges]
        return sum(
            votes[other] * len(ours & theirs) / (len(ours) + len(theirs)) for other, theirs in nodes.items()
        )

    ranked = map(list, sorted(votes, key=agreement, reverse=True))
    return next(edges for edges in ranked if edges == route or is_legal(edges))


@kernel
def node_table(nodes: NDArray[np.int32]) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """A hash table for `slot_of`, and the last position of each slot's node among `nodes`, or else -1."""
    slots = 1024
    while slots < 8 * len(nodes):
        slots *= 2
    keys, positions = np.full(slots, NO_NODE, np.int32), np.full(slots, -1, np.int32)
    for position, node in enumerate(nodes):
        slot = slot_of(keys, node)
        keys[slot], positions[slot] = node, position
    return keys, positions


@kernel
def shared_stretches(
    graph: TurnGraph, past: Past, route: NDArray[np.int32], latest: int
) -> NDArray[np.int64]:
    """Those of the `latest` trips that span most of a route.

    A row has the trip, the first and the last of the route's junctions that it passes, the range of its own
    steps between those, and 1 if these are the route's.
    """
    nodes = np.empty(len(route) + 1, np.int32)
    for step, edge in enumerate(route):
        nodes[step], nodes[step + 1] = graph.edge_from[edge], graph.edge_to[edge]
    (keys, positions), found, count = node_table(nodes), np.empty((latest, 6), np.int64), 0
    for trip in range(max(0, len(past.about) - latest), len(past.about)):
        first = end = past.offsets[trip]
        joins = leaves = positions[slot_of(keys, graph.edge_from[past.edges[first]])]
        same = 0
        for step in range(past.offsets[trip], past.offsets[trip + 1]):
            position = positions[slot_of(keys, graph.edge_to[past.edges[step]])]
            if position >= 0 and (joins < 0 or position <= joins):
                joins, leaves, first, end, same = position, position, step + 1, step + 1, 0
            elif position > leaves:
                leaves, end, same = position, step + 1, same + (route[position - 1] == past.edges[step])
        if leaves - joins >= _LEAST_SPAN * len(route):
            found[count, 0], found[count, 1], found[count, 2] = trip, joins, leaves
            found[count, 3], found[count, 4] = first, end
            found[count, 5], count = same == leaves - joins == end - first, count + 1
    return found[:count]
