"""Compiled loops that route stretches of trips under noisy costs and compare them with what was driven."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel
from nasr_jax.guide.costs import (
    TURN_TASTE_M,
    Costs,
    straight_m,
    turn_cost_m,
)
from nasr_jax.roads.heap import pop, push
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.paths import _trace_back as trace_back
from nasr_jax.roads.turns import NO_TURN, TurnGraph, find_turn

NOISE_SIZE = 1 << 14
# A* is told that the rest costs this share of what the driven route costs for each straight metre. That
# can overestimate, which fitting tolerates, and it is several times faster than Dijkstra.
_OPTIMISM = 0.6


class Gradient(NamedTuple):
    """The slope of the loss in each part of the costs."""

    edge: NDArray[np.float32]  # driven minus routed uses
    turn: NDArray[np.float32]
    tastes: NDArray[np.float32]  # driven minus routed cost, in units of `TURN_TASTE_M`


def zero_gradient(costs: Costs) -> Gradient:
    """A gradient to add to."""
    return Gradient(*(np.zeros_like(part) for part in (costs.edge_m, costs.turn_m, costs.tastes)))


@kernel
def compare(
    graph: TurnGraph,
    costs: Costs,
    edges: NDArray[np.int32],
    first: NDArray[np.int64],
    size: NDArray[np.int64],
    rows: NDArray[np.int64],
    noise: NDArray[np.float32],
    shuffles: NDArray[np.int64],
    gradient: Gradient,
) -> float:
    """Add each stretch to the gradient, and return the mean F1 between its driven and its routed edges."""
    agreement = 0.0
    cost = np.full(len(graph.edge_to), np.inf, np.float32)
    parent, touched = np.empty(len(cost), np.int32), np.empty(len(cost), np.int32)
    heap = np.empty(len(graph.turn_to) + len(cost), np.int64)
    for sample in range(len(first)):
        driven = edges[first[sample] : first[sample] + size[sample]]
        source, destination = graph.edge_from[driven[0]], graph.edge_to[driven[-1]]
        if source == destination:
            continue
        taste = costs.tastes[rows[sample, 0]] + costs.tastes[rows[sample, 1]] + costs.tastes[rows[sample, 2]]
        factor = np.exp(taste)
        driven_m = _route_cost_m(graph, costs, taste, factor, driven)
        per_straight_m = _OPTIMISM * driven_m / graph.length_m[driven].sum()
        routed = _noisy_route(
            graph, costs, taste, factor, source, destination, per_straight_m,
            noise, shuffles[sample], cost, parent, touched, heap,
        )  # fmt: skip
        if len(routed):
            ratio = _route_cost_m(graph, costs, taste, factor, routed) / driven_m
            _add_route(graph, costs, factor, driven, rows[sample], ratio, gradient)
            _add_route(graph, costs, factor, routed, rows[sample], -1.0, gradient)
            for edge in routed:
                agreement += 2 * (edge in driven) / (len(routed) + len(driven))
    return agreement / len(first)


@kernel
def _route_cost_m(
    graph: TurnGraph,
    costs: Costs,
    taste: NDArray[np.float32],
    factor: NDArray[np.float32],
    route: NDArray[np.int32],
) -> float:
    total = 0.0
    for step, edge in enumerate(route):
        total += costs.edge_m[edge] * factor[graph.road_class[edge]] * factor[costs.tier[edge]]
        turn = find_turn(graph.turn_offsets, graph.turn_to, route[step - 1], edge) if step else NO_TURN
        if turn != NO_TURN:
            total += turn_cost_m(costs.turn_m[turn], taste[costs.angle_bin[turn]])
    return total


@kernel
def _add_route(
    graph: TurnGraph,
    costs: Costs,
    factor: NDArray[np.float32],
    route: NDArray[np.int32],
    rows: NDArray[np.int64],
    weight: float,
    gradient: Gradient,
) -> None:
    for step, edge in enumerate(route):
        road_class, tier = graph.road_class[edge], costs.tier[edge]
        felt = weight * costs.edge_m[edge] * factor[road_class] * factor[tier] / TURN_TASTE_M
        turn = find_turn(graph.turn_offsets, graph.turn_to, route[step - 1], edge) if step else NO_TURN
        gradient.edge[edge] += weight
        if turn != NO_TURN:
            gradient.turn[turn] += weight
        for row in rows:
            gradient.tastes[row, road_class] += felt
            gradient.tastes[row, tier] += felt
            if turn != NO_TURN:
                gradient.tastes[row, costs.angle_bin[turn]] += weight


@kernel
def _noisy_route(
    graph: TurnGraph,
    costs: Costs,
    taste: NDArray[np.float32],
    factor: NDArray[np.float32],
    source: int,
    destination: int,
    per_straight_m: float,
    noise: NDArray[np.float32],
    shuffle: int,
    cost: NDArray[np.float32],
    parent: NDArray[np.int32],
    touched: NDArray[np.int32],
    heap: NDArray[np.int64],
) -> NDArray[np.int32]:
    settled = -1.0
    size = reached = 0
    edge, so_far = NO_EDGE, 0.0
    first, end = graph.out_offsets[source], graph.out_offsets[source + 1]
    while True:
        for option in range(first, end):
            onward = option if edge == NO_EDGE else graph.turn_to[option]
            if cost[onward] == settled:
                continue
            felt_m = costs.edge_m[onward] * factor[graph.road_class[onward]] * factor[costs.tier[onward]]
            total = so_far + felt_m * noise[((onward + shuffle) * 2654435761 >> 13) % NOISE_SIZE]
            if edge != NO_EDGE:
                total += turn_cost_m(costs.turn_m[option], taste[costs.angle_bin[option]])
            if total < cost[onward]:
                if cost[onward] == np.inf:
                    touched[reached], reached = onward, reached + 1
                cost[onward], parent[onward] = total, edge
                rest = per_straight_m * straight_m(graph.xy, graph.edge_to[onward], destination)
                size = push(heap, size, total + rest, onward)
        edge = NO_EDGE
        while size and (edge == NO_EDGE or cost[edge] == settled):
            edge, size = pop(heap, size)
        if edge != NO_EDGE and cost[edge] == settled:
            edge = NO_EDGE
        if edge == NO_EDGE or graph.edge_to[edge] == destination:
            break
        so_far, cost[edge] = cost[edge], settled
        first, end = graph.turn_offsets[edge], graph.turn_offsets[edge + 1]
    for position in range(reached):
        cost[touched[position]] = np.inf
    return trace_back(parent, edge)
