"""A query as the guide's loops read it, and their working memory."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads.ends import SearchEnd
from nasr_jax.roads.pockets import new_floods
from nasr_jax.roads.turns import TurnGraph

NO_TRIP = -1
NO_EDGES = np.empty(0, np.int32)
OUTSIDE = -1
"""The vertex of an edge that is not in the lattice."""


class GuideQuery(NamedTuple):
    """A query whose ends are not one junction."""

    source: SearchEnd
    destination: SearchEnd
    user: int  # or `NO_USER`
    weekday: int
    hour: int
    excluded: int = NO_TRIP  # the training trip that is being described, which may not vote
    so_far: NDArray[np.int32] = NO_EDGES  # what the vehicle has driven, up to the edge that it is on


class Limits(NamedTuple):
    """How far the guide looks. `GuideSettings` describes each."""

    lattice_stretch: float
    lattice_margin_m: float
    lattice_edges: int
    similar_trips: int


class Scratch(NamedTuple):
    """Arrays the size of the city, which each query leaves as it found them. One set for each thread."""

    to_go: NDArray[np.float32]  # [edges], infinite
    vertex: NDArray[np.int32]  # [edges], `OUTSIDE`
    node_flow: NDArray[np.float32]  # [nodes], zero
    levels: NDArray[np.uint8]  # [trips], zero
    reached_edges: NDArray[np.int32]  # any
    reached_trips: NDArray[np.int32]  # any
    heap: NDArray[np.int64]  # any
    arc_heads: NDArray[np.int32]  # any
    arc_turns: NDArray[np.int32]  # any
    arc_detours: NDArray[np.float32]  # any
    floods: NDArray[np.int32]  # see `new_floods`


def new_scratch(graph: TurnGraph, trip_count: int) -> Scratch:
    """Working memory for queries on a graph."""
    edges, arcs = len(graph.edge_to), len(graph.turn_to) + len(graph.edge_to)
    return Scratch(
        np.full(edges, np.inf, np.float32),
        np.full(edges, OUTSIDE, np.int32),
        np.zeros(len(graph.xy), np.float32),
        np.zeros(trip_count, np.uint8),
        np.empty(edges, np.int32),
        np.empty(trip_count + 1, np.int32),
        np.empty(4 * arcs, np.int64),
        np.empty(arcs, np.int32),
        np.empty(arcs, np.int32),
        np.empty(arcs, np.float32),
        new_floods(graph),
    )
