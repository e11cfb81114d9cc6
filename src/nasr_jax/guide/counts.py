"""How often the trips use each edge, each turn, and each pair of turns in a row."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel
from nasr_jax.datasets.trips import Trips
from nasr_jax.roads import ragged
from nasr_jax.roads.turns import NO_TURN, TurnGraph, find_turn

_SMOOTHING = 0.5


class Counts(NamedTuple):
    """Counts over a set of trips."""

    edge: NDArray[np.float32]  # [edges]
    turn: NDArray[np.float32]  # [turns]
    rarity: NDArray[np.float32]  # [turns]: minus the log of the smoothed frequency among sibling turns
    pair_offsets: NDArray[np.int64]  # [turns + 1]: after each turn, one count for each turn that can follow
    pair: NDArray[np.float32]


def count_trips(graph: TurnGraph, trips: Trips) -> Counts:
    """Count."""
    taken = _turns_taken(graph, trips.offsets, trips.edges)
    edge_count, siblings = len(graph.edge_to), np.diff(graph.turn_offsets)
    turn = np.bincount(taken[taken != NO_TURN], minlength=len(graph.turn_to))
    smoothed_total = np.bincount(graph.turn_from, turn + _SMOOTHING, edge_count)[graph.turn_from]
    pair_offsets = ragged.offsets_of(siblings[graph.turn_to])
    in_a_row = (taken[:-1] != NO_TURN) & (taken[1:] != NO_TURN)
    first, second = taken[:-1][in_a_row], taken[1:][in_a_row]
    pairs = pair_offsets[first] + second - graph.turn_offsets[graph.turn_from[second]]
    return Counts(
        edge=np.bincount(trips.edges, minlength=edge_count).astype(np.float32),
        turn=turn.astype(np.float32),
        rarity=np.log(smoothed_total / (turn + _SMOOTHING)).astype(np.float32),
        pair_offsets=pair_offsets,
        pair=np.bincount(pairs, minlength=pair_offsets[-1]).astype(np.float32),
    )


@kernel
def _turns_taken(graph: TurnGraph, offsets: NDArray[np.int64], edges: NDArray[np.int32]) -> NDArray[np.int32]:
    """The turn into each edge of some trips: `NO_TURN` at a trip's start, and for a turn that has no use."""
    taken = np.full(len(edges), NO_TURN, np.int32)
    for trip in range(len(offsets) - 1):
        for step in range(offsets[trip] + 1, offsets[trip + 1]):
            taken[step] = find_turn(graph.turn_offsets, graph.turn_to, edges[step - 1], edges[step])
    return taken
