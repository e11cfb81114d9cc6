"""The candidates at each step along a route, laid out as the rows that the model scores."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined, kernel
from nasr_jax.guide.costs import linking_turn
from nasr_jax.guide.pricing import PricedLattice
from nasr_jax.guide.query import NO_EDGES
from nasr_jax.roads.ends import SearchEnd
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.turns import NO_TURN, TurnGraph, edge_and_turn, moves_from

_MOST_END_EDGES = 5


class Start(NamedTuple):
    """Where a segment's first step is taken."""

    node: int
    arriving: int = NO_EDGE  # the edge by which it was reached
    turn: int = NO_TURN  # the turn onto that edge
    edges: NDArray[np.int32] = NO_EDGES  # the candidates, at a source that has end edges
    turns: NDArray[np.int32] = NO_EDGES


@inlined
def is_source(start: Start) -> bool:
    """Whether the step is the first of a query."""
    return start.arriving == NO_EDGE or len(start.edges) > 0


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
    node, arriving, turn, given_edges, given_turns = start
    edges, turns = np.empty(capacity, np.int32), np.empty(capacity, np.int32)
    first_row, path = np.ones(steps + 1, np.int32), np.zeros(steps + 1, np.int32)
    edges[0], turns[0], step_of = arriving, turn, np.full(capacity, -1, np.int32)
    for step in range(steps):
        is_given = step == 0 and len(given_edges) > 0
        first, end = (0, len(given_edges)) if is_given else moves_from(graph, node, arriving)
        row, taken = first_row[step], route[step] if step < len(route) else NO_EDGE
        if row + end - first + 1 > capacity:
            steps = step
            break
        for move in range(first, end):
            if is_given:
                edges[row], turns[row] = given_edges[move], given_turns[move]
            else:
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
    return max(int(np.diff(graph.out_offsets).max()), _MOST_END_EDGES) + 1


def first_step(graph: TurnGraph, source: SearchEnd, priced: PricedLattice | None) -> Start:
    """A query's first step. It has the source's likeliest end edges in the lattice, or else its first."""
    if not len(source.edges):
        return Start(source.node)
    if priced is None:
        end_edges = source.edges[:_MOST_END_EDGES]
        edges, turns = (
            end_edges["edge"].copy(),
            np.array([linking_turn(graph, each) for each in end_edges], np.int32),
        )
    else:
        lattice = priced.unpriced.lattice
        arcs = np.argsort(-priced.chance[: lattice.offsets[1]])[:_MOST_END_EDGES]
        edges, turns = lattice.edge[lattice.head[arcs]], lattice.turn[arcs]
    return Start(source.node, NO_EDGE, NO_TURN, edges, turns)
