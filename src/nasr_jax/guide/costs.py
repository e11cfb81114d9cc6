"""Learned costs: what an edge and a turn feel like, in metres, to a driver at a time of day.

    edge cost = length * exp(edge's weight + taste[road class] + taste[traffic tier])
    turn cost = max(0, rarity_m * rarity + turn's weight + TURN_TASTE_M * taste[angle bin])

A taste is the sum of three rows of one table: everyone's, the period's and the driver's.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nasr_jax.compiled import inlined, kernel, uncounted
from nasr_jax.roads.classes import ROAD_CLASSES
from nasr_jax.roads.conditions import PERIOD_COUNT, period_of
from nasr_jax.roads.network import NO_EDGE, RoadNetwork
from nasr_jax.roads.turns import ANGLE_BINS, NO_TURN, TurnGraph, find_turn, turn_graph

NO_USER = -1
TIER_SHARES = (0.02, 0.1, 0.3, 0.6)
"""Edges are sorted by traffic and cut into tiers at these shares of all traffic."""
FIRST_TIER = len(ROAD_CLASSES)
FIRST_ANGLE = FIRST_TIER + len(TIER_SHARES) + 1
TASTE_SIZE = FIRST_ANGLE + len(ANGLE_BINS) + 1
TURN_TASTE_M = 100.0

EVERYONE, FIRST_PERIOD = 0, 1
ANONYMOUS = FIRST_PERIOD + PERIOD_COUNT
FIRST_USER = ANONYMOUS + 1
"""Rows of the table of tastes. The anonymous row stays zero."""


class Costs(NamedTuple):
    """Fitted costs. `edge_m` and `turn_m` are before tastes."""

    edge_m: NDArray[np.float32]  # [edges]
    turn_m: NDArray[np.float32]  # [turns]
    tier: NDArray[np.int32]  # [edges], a column of `tastes`
    angle_bin: NDArray[np.int32]  # [turns], a column of `tastes`
    tastes: NDArray[np.float32]  # [FIRST_USER + users, TASTE_SIZE]


class DriverCosts(NamedTuple):
    """The costs under one taste."""

    edge_m: NDArray[np.float32]  # [edges], before the factors
    turn_m: NDArray[np.float32]  # [turns], before the taste
    road_class: NDArray[np.int32]  # [edges]
    tier: NDArray[np.int32]  # [edges]
    angle_bin: NDArray[np.int32]  # [turns]
    taste: NDArray[np.float32]  # [TASTE_SIZE]
    factor: NDArray[np.float32]  # exp(taste)


def taste_rows(user: ArrayLike, weekday: ArrayLike, hour: ArrayLike) -> NDArray[np.int64]:
    """The three rows that make up the taste of each query, on a new last axis."""
    period = period_of(weekday, hour)
    return np.stack(
        [np.full_like(period, EVERYONE), FIRST_PERIOD + period, FIRST_USER + np.asarray(user)], -1
    )


def road_costs(
    network: RoadNetwork, costs: Costs, rows: ArrayLike = (EVERYONE,), own: ArrayLike = 0
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Every edge's and every legal turn's cost under some `taste_rows` and a driver's `own` taste."""
    graph, taste = turn_graph(network), costs.tastes[np.asarray(rows)].sum(0) + np.asarray(own, np.float32)
    turn_m = np.zeros(len(network.turns.to_edge), np.float32)
    useful_m = np.maximum(costs.turn_m + TURN_TASTE_M * taste[costs.angle_bin], 0)
    turn_m[network.find_turns(graph.turn_from, graph.turn_to)] = useful_m
    return costs.edge_m * np.exp(taste[graph.road_class] + taste[costs.tier]), turn_m


@kernel
def driver_costs(graph: TurnGraph, costs: Costs, taste: NDArray[np.float32]) -> DriverCosts:
    """Apply a taste."""
    return DriverCosts(
        costs.edge_m, costs.turn_m, graph.road_class, costs.tier, costs.angle_bin, taste, np.exp(taste)
    )


@inlined
def edge_cost_m(costs: DriverCosts, edge: int) -> float:
    """An edge's cost under the taste for its class and its traffic."""
    return float(costs.edge_m[edge] * costs.factor[costs.road_class[edge]] * costs.factor[costs.tier[edge]])


@inlined
def turn_cost_m(costs: DriverCosts, turn: int) -> float:
    """A turn's cost under the taste for its angle. `NO_TURN` is free."""
    if turn == NO_TURN:
        return 0.0
    return float(max(0.0, costs.turn_m[turn] + TURN_TASTE_M * costs.taste[costs.angle_bin[turn]]))


@uncounted
def start_cost_m(graph: TurnGraph, costs: DriverCosts, end_edge: Any) -> tuple[float, int]:
    """What starting by an end edge adds to the cost of its whole edge, and the turn onto that edge."""
    turn = linking_turn(graph, end_edge)
    saved_m = end_edge["skipped"] * edge_cost_m(costs, end_edge["edge"])
    return end_edge["penalty_m"] + turn_cost_m(costs, turn) - saved_m, turn


@uncounted
def linking_turn(graph: TurnGraph, end_edge: Any) -> int:
    """The turn onto the edge of a source's end edge, if the graph has one."""
    if end_edge["linked"] == NO_EDGE:
        return NO_TURN
    return find_turn(graph.turn_offsets, graph.turn_to, end_edge["linked"], end_edge["edge"])


@uncounted
def stop_cost_m(costs: DriverCosts, end_edge: Any) -> float:
    """The cost of the edge of a destination's end edge, if the route ends on it."""
    return float(end_edge["penalty_m"] + (1 - end_edge["skipped"]) * edge_cost_m(costs, end_edge["edge"]))


@inlined
def rough_log(value: float) -> float:
    """The logarithm of a positive number to within 0.06, read off its bits. It is exact at 1."""
    bits = np.float32(value).view(np.int32) - (127 << 23)
    return float(np.float32(bits) * np.float32(np.log(2) / (1 << 23)))
