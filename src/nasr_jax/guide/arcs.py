"""What is known about each arc of a lattice, as a row of numbers."""

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import vectorised
from nasr_jax.guide.costs import DriverCosts, edge_cost_m, rough_log, turn_cost_m
from nasr_jax.guide.counts import Counts
from nasr_jax.guide.lattice import Lattice
from nasr_jax.guide.query import GuideQuery
from nasr_jax.guide.votes import VOTE_COUNT, Votes
from nasr_jax.roads.classes import ROAD_CLASSES
from nasr_jax.roads.ends import between_m, to_point_m
from nasr_jax.roads.turns import NO_TURN, TurnGraph, straight_m

# The first columns are quantities that add up along a route. An arc's price is a weighted sum of them.
EDGE_COST, TURN_COST, LENGTH, RARITY, CONSTANT = range(5)
QUANTITY_COUNT = 5
# Where each later group of columns starts.
_ROAD = QUANTITY_COUNT
_PLACE = _ROAD + 6
_TURN = _PLACE + 5
_QUERY = _TURN + 5
SUPPORT = _QUERY + 5  # the logarithms of the votes for the road
SURPRISE = SUPPORT + VOTE_COUNT  # minus the logarithms of the turn's share of the votes at its junction
_CLASS = SURPRISE + VOTE_COUNT
_VEHICLE = _CLASS + len(ROAD_CLASSES)  # all zero for a query between junctions
COLUMN_COUNT = _VEHICLE + 6

_UNIT_M, _PRIOR_VOTES = 100.0, 0.2


@vectorised
def describe_arcs(
    graph: TurnGraph,
    costs: DriverCosts,
    counts: Counts,
    query: GuideQuery,
    lattice: Lattice,
    votes: Votes,
    driven: NDArray[np.float64],
) -> NDArray[np.float32]:
    """A row of `COLUMN_COUNT` numbers for each arc, all of a size near 1."""
    rows, xy = np.zeros((len(lattice.head), COLUMN_COUNT), np.float32), graph.xy
    source, destination, clock = query.source.at, query.destination.at, 2 * np.pi * query.hour / 24
    is_moving = len(query.so_far) > 0
    from_road, to_road = len(query.source.edges) > 0 and not is_moving, len(query.destination.edges) > 0
    of_query = (
        rough_log(1 + between_m(source, destination) / _UNIT_M) - 3.0,
        np.sin(clock),
        np.cos(clock),
        1.0 * (query.weekday >= 5),
        2 * votes.least_span - 1,
    )
    for arc, vertex in enumerate(lattice.head):
        edge, turn = lattice.edge[vertex], lattice.turn[arc]
        here, there, length_m = graph.edge_from[edge], graph.edge_to[edge], graph.length_m[edge]
        edge_m = edge_cost_m(costs, edge)
        rows[arc, EDGE_COST] = driven[arc] * edge_m / _UNIT_M
        rows[arc, LENGTH] = driven[arc] * length_m / _UNIT_M
        rows[arc, CONSTANT] = 0.5
        rows[arc, _CLASS + graph.road_class[edge]] = 1
        for column, value in enumerate(of_query):
            rows[arc, _QUERY + column] = value

        exits = graph.out_offsets[there + 1] - graph.out_offsets[there]
        rows[arc, _ROAD] = rough_log(length_m / 60 + 0.1)
        rows[arc, _ROAD + 1] = 2 * rough_log((edge_m + 0.01) / (length_m + 0.01))
        rows[arc, _ROAD + 2] = rough_log(1 + counts.edge[edge]) / 2 - 1.5
        rows[arc, _ROAD + 3] = (exits + graph.in_offsets[there + 1] - graph.in_offsets[there]) / 2 - 2.5
        for back in range(graph.out_offsets[there], graph.out_offsets[there + 1]):
            if graph.edge_to[back] == here:
                rows[arc, _ROAD + 4], rows[arc, _ROAD + 5] = 1, rough_log(1 + counts.edge[back]) / 2

        leaves, arrives = arc < lattice.offsets[1], lattice.arrives[vertex]
        left_m = 0.0 if arrives else to_point_m(xy, there, destination)
        gained = (to_point_m(xy, here, destination) - left_m) / (straight_m(xy, here, there) + 1)
        rows[arc, _PLACE] = rough_log(1 + left_m / _UNIT_M) - 2
        rows[arc, _PLACE + 1] = rough_log(1 + (0.0 if leaves else to_point_m(xy, here, source)) / _UNIT_M) - 2
        rows[arc, _PLACE + 2] = 1 if arrives and to_road else gained
        rows[arc, _PLACE + 3], rows[arc, _PLACE + 4] = arrives, turn == NO_TURN

        rows[arc, _VEHICLE], rows[arc, _VEHICLE + 1], rows[arc, _VEHICLE + 2] = from_road, to_road, is_moving
        rows[arc, _VEHICLE + 3] = 1 - driven[arc]
        if leaves and from_road:
            rows[arc, _VEHICLE + 4] = rough_log(1 + votes.trip_ends[vertex, 0]) / 2
        if arrives and to_road:
            rows[arc, _VEHICLE + 5] = rough_log(1 + votes.trip_ends[vertex, 1]) / 2

        if turn != NO_TURN:
            angle = graph.turn_angle[turn]
            rows[arc, TURN_COST] = turn_cost_m(costs, turn) / _UNIT_M
            rows[arc, RARITY] = counts.rarity[turn] / 2
            rows[arc, _TURN], rows[arc, _TURN + 1] = min(max(angle, -1), 1), abs(angle)
            rows[arc, _TURN + 2] = 1 / (1 + 25 * angle * angle)
            rows[arc, _TURN + 3] = rough_log(1 + counts.turn[turn]) / 2 - 1
            rows[arc, _TURN + 4] = rough_log((counts.edge[edge] + 1) / (counts.turn[turn] + 1)) / 2
    _describe_votes(lattice, votes, rows)
    return rows


@vectorised
def _describe_votes(lattice: Lattice, votes: Votes, rows: NDArray[np.float32]) -> None:
    total, for_vertex, for_arc = np.empty(VOTE_COUNT, np.float32), votes.vertex, votes.arc
    for vertex in range(len(lattice.edge)):
        first, end = lattice.offsets[vertex], lattice.offsets[vertex + 1]
        for column in range(VOTE_COUNT):
            total[column] = _PRIOR_VOTES * (end - first)
        for arc in range(first, end):
            for column in range(VOTE_COUNT):
                total[column] += for_arc[arc, column]
        for arc in range(first, end):
            head = lattice.head[arc]
            for column in range(VOTE_COUNT):
                rows[arc, SUPPORT + column] = 0.6 * rough_log(1 + 2 * for_vertex[head, column])
                rows[arc, SURPRISE + column] = 0.5 * rough_log(
                    total[column] / (for_arc[arc, column] + _PRIOR_VOTES)
                )
