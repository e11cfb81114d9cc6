"""What is known about each arc of a lattice, as a row of numbers."""

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import vectorised
from nasr_jax.guide.columns import ARC, COLUMN_COUNT, straightness
from nasr_jax.guide.costs import DriverCosts, edge_cost_m, rough_log, turn_cost_m
from nasr_jax.guide.counts import Counts
from nasr_jax.guide.lattice import Lattice
from nasr_jax.guide.query import GuideQuery
from nasr_jax.guide.votes import VOTE_COUNT, Votes
from nasr_jax.roads.ends import between_m, to_point_m
from nasr_jax.roads.turns import NO_TURN, TurnGraph, straight_m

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
        rows[arc, ARC.edge_cost] = driven[arc] * edge_m / _UNIT_M
        rows[arc, ARC.length] = driven[arc] * length_m / _UNIT_M
        rows[arc, ARC.constant] = 0.5
        rows[arc, ARC.road_class + graph.road_class[edge]] = 1
        for column, value in enumerate(of_query):
            rows[arc, ARC.query + column] = value

        exits = graph.out_offsets[there + 1] - graph.out_offsets[there]
        rows[arc, ARC.log_length] = rough_log(length_m / 60 + 0.1)
        rows[arc, ARC.cost_per_m] = 2 * rough_log((edge_m + 0.01) / (length_m + 0.01))
        rows[arc, ARC.traffic] = rough_log(1 + counts.edge[edge]) / 2 - 1.5
        rows[arc, ARC.junction_size] = (
            exits + graph.in_offsets[there + 1] - graph.in_offsets[there]
        ) / 2 - 2.5
        for back in range(graph.out_offsets[there], graph.out_offsets[there + 1]):
            if graph.edge_to[back] == here:
                rows[arc, ARC.two_way], rows[arc, ARC.oncoming_traffic] = (
                    1,
                    rough_log(1 + counts.edge[back]) / 2,
                )

        leaves, arrives = arc < lattice.offsets[1], lattice.arrives[vertex]
        left_m = 0.0 if arrives else to_point_m(xy, there, destination)
        gained = (to_point_m(xy, here, destination) - left_m) / (straight_m(xy, here, there) + 1)
        rows[arc, ARC.distance_left] = rough_log(1 + left_m / _UNIT_M) - 2
        rows[arc, ARC.distance_behind] = (
            rough_log(1 + (0.0 if leaves else to_point_m(xy, here, source)) / _UNIT_M) - 2
        )
        rows[arc, ARC.progress] = 1 if arrives and to_road else gained
        rows[arc, ARC.arrives], rows[arc, ARC.no_turn] = arrives, turn == NO_TURN

        rows[arc, ARC.from_road], rows[arc, ARC.to_road], rows[arc, ARC.moving] = (
            from_road,
            to_road,
            is_moving,
        )
        rows[arc, ARC.skipped] = 1 - driven[arc]
        if leaves and from_road:
            rows[arc, ARC.trips_starting] = rough_log(1 + votes.trip_ends[vertex, 0]) / 2
        if arrives and to_road:
            rows[arc, ARC.trips_stopping] = rough_log(1 + votes.trip_ends[vertex, 1]) / 2

        if turn != NO_TURN:
            angle = graph.turn_angle[turn]
            rows[arc, ARC.turn_cost] = turn_cost_m(costs, turn) / _UNIT_M
            rows[arc, ARC.rarity] = counts.rarity[turn] / 2
            rows[arc, ARC.turn_side], rows[arc, ARC.turn_size] = min(max(angle, -1), 1), abs(angle)
            rows[arc, ARC.straightness] = straightness(angle)
            rows[arc, ARC.turn_traffic] = rough_log(1 + counts.turn[turn]) / 2 - 1
            rows[arc, ARC.merging_traffic] = rough_log((counts.edge[edge] + 1) / (counts.turn[turn] + 1)) / 2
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
                rows[arc, ARC.support + column] = 0.6 * rough_log(1 + 2 * for_vertex[head, column])
                rows[arc, ARC.surprise + column] = 0.5 * rough_log(
                    total[column] / (for_arc[arc, column] + _PRIOR_VOTES)
                )
