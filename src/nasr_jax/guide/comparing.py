"""Compiled loops that route stretches of trips under noisy costs and compare them with what was driven."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined, kernel, uncounted
from nasr_jax.guide.costs import TURN_TASTE_M, Costs, DriverCosts, driver_costs, edge_cost_m, turn_cost_m
from nasr_jax.roads.ends import no_end_edges
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.paths import Frontier, Goal, new_frontier, search_route, trace_back
from nasr_jax.roads.turns import NO_TURN, TurnGraph, find_turn

NOISE_SIZE = 1 << 14
# A* is told that the rest costs this share of what the driven route costs for each straight metre. That
# can overestimate, which fitting tolerates, and it is several times faster than Dijkstra.
_OPTIMISM = 0.6

_Noisy: TypeAlias = tuple[DriverCosts, NDArray[np.float32], int]


class Gradient(NamedTuple):
    """The slope of the loss in each part of the costs."""

    edge: NDArray[np.float32]  # driven minus routed uses
    turn: NDArray[np.float32]
    tastes: NDArray[np.float32]  # driven minus routed cost, in units of `TURN_TASTE_M`


class Samples(NamedTuple):
    """Stretches of trips, and the noise under which each is routed."""

    edges: NDArray[np.int32]  # of all the trips
    first: NDArray[np.int64]  # [samples], into `edges`
    size: NDArray[np.int64]  # [samples]
    taste_rows: NDArray[np.int64]  # [samples, 3]
    noise: NDArray[np.float32]  # [NOISE_SIZE]
    shuffle: NDArray[np.int64]  # [samples]: how each edge finds its noise


@kernel
def compare(graph: TurnGraph, shared_costs: Costs, samples: Samples) -> tuple[Gradient, float]:
    """The samples' gradient, and the mean F1 between their driven and their routed edges."""
    edge_m, turn_m, _, _, tastes = shared_costs
    gradient = Gradient(np.zeros_like(edge_m), np.zeros_like(turn_m), np.zeros_like(tastes))
    agreement, frontier = 0.0, new_frontier(graph)
    no_ends, none_wanted = no_end_edges(), np.empty(0, np.bool_)
    for sample, rows in enumerate(samples.taste_rows):
        driven = samples.edges[samples.first[sample] :][: samples.size[sample]]
        source, destination = graph.edge_from[driven[0]], graph.edge_to[driven[-1]]
        if source == destination:
            continue
        costs = driver_costs(graph, shared_costs, tastes[rows[0]] + tastes[rows[1]] + tastes[rows[2]])
        driven_m = _route_cost_m(graph, costs, driven)
        per_straight_m = _OPTIMISM * driven_m / graph.length_m[driven].sum()
        goal = Goal(source, NO_EDGE, destination, per_straight_m, no_ends, no_ends, none_wanted)
        noisy = (costs, samples.noise, samples.shuffle[sample])
        routed = trace_back(frontier.parent, _search(graph, frontier, goal, noisy))
        if len(routed):
            _add_route(graph, costs, driven, rows, _route_cost_m(graph, costs, routed) / driven_m, gradient)
            _add_route(graph, costs, routed, rows, -1.0, gradient)
            for edge in routed:
                agreement += 2 * (edge in driven) / (len(routed) + len(driven))
    return gradient, agreement / len(samples.first)


@inlined
def _noisy_cost_m(noisy: _Noisy, turn: int, edge: int) -> float:
    costs, noise, shuffle = noisy
    factor = noise[((edge + shuffle) * 2654435761 >> 13) % NOISE_SIZE]
    return float(edge_cost_m(costs, edge) * factor + turn_cost_m(costs, turn))


@uncounted
def _search(graph: TurnGraph, frontier: Frontier, goal: Goal, noisy: _Noisy) -> int:
    return search_route(graph, frontier, goal, _noisy_cost_m, noisy)[0]


@uncounted
def _route_cost_m(graph: TurnGraph, costs: DriverCosts, route: NDArray[np.int32]) -> float:
    total = 0.0
    for step, edge in enumerate(route):
        turn = find_turn(graph.turn_offsets, graph.turn_to, route[step - 1], edge) if step else NO_TURN
        total += edge_cost_m(costs, edge) + turn_cost_m(costs, turn)
    return total


@uncounted
def _add_route(
    graph: TurnGraph,
    costs: DriverCosts,
    route: NDArray[np.int32],
    rows: NDArray[np.int64],
    weight: float,
    gradient: Gradient,
) -> None:
    for step, edge in enumerate(route):
        felt = weight * edge_cost_m(costs, edge) / TURN_TASTE_M
        turn = find_turn(graph.turn_offsets, graph.turn_to, route[step - 1], edge) if step else NO_TURN
        gradient.edge[edge] += weight
        if turn != NO_TURN:
            gradient.turn[turn] += weight
        for row in rows:
            gradient.tastes[row, costs.road_class[edge]] += felt
            gradient.tastes[row, costs.tier[edge]] += felt
            if turn != NO_TURN:
                gradient.tastes[row, costs.angle_bin[turn]] += weight
