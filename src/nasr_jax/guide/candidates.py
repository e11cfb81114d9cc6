"""The candidates at each step along a route, laid out as the rows that the model scores."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.turns import NO_TURN, TurnGraph, edge_and_turn, moves_from


class Start(NamedTuple):
    """Where a segment's first step is taken."""

    node: int
    arriving: int = NO_EDGE  # the edge by which it was reached
    turn: int = NO_TURN  # the turn onto that edge


class Candidates(NamedTuple):
    """Row 0 is the edge by which the first step was reached. Each step's candidates follow in turn."""

    edge: NDArray[np.int32]  # [rows]
    turn: NDArray[np.int32]  # [rows]: the turn onto the edge, `NO_TURN` at the source
    step: NDArray[np.int32]  # [rows], -1 for row 0
    first_row: NDArray[np.int32]  # [steps + 1]
    path: NDArray[np.int32]  # [steps + 1]: row 0, then the row taken at each step, or 0 where none is


@kernel
def lay_out(
    graph: TurnGraph, start: Start, route: NDArray[np.int32], steps: int, capacity: int
) -> Candidates:
    """Lay out up to `steps` steps along a route, as many as fit in `capacity` rows.

    The last step may lack its edge. An edge that is no useful turn becomes a candidate all the same, so
    that any legal route has a cost.
    """
    node, arriving, turn = start
    edges, turns = np.empty(capacity, np.int32), np.empty(capacity, np.int32)
    first_row, path = np.ones(steps + 1, np.int32), np.zeros(steps + 1, np.int32)
    edges[0], turns[0], step_of = arriving, turn, np.full(capacity, -1, np.int32)
    for step in range(steps):
        first, end = moves_from(graph, node, arriving)
        row, taken = first_row[step], route[step] if step < len(route) else NO_EDGE
        if row + end - first + 1 > capacity:
            steps = step
            break
        for move in range(first, end):
            edges[row], turns[row] = edge_and_turn(graph.turn_to, arriving, move)
            if edges[row] == taken:
                path[step + 1] = row
            row += 1
        if taken != NO_EDGE and path[step + 1] == 0:
            edges[row], turns[row], path[step + 1] = taken, NO_TURN, row
            row += 1
        step_of[first_row[step] : row] = step
        first_row[step + 1], arriving = row, taken
    rows = first_row[steps]
    return Candidates(edges[:rows], turns[:rows], step_of[:rows], first_row[: steps + 1], path[: steps + 1])


def most_rows_per_step(graph: TurnGraph) -> int:
    """Room for any one step's candidates."""
    return int(np.diff(graph.out_offsets).max()) + 1
