"""What the matcher takes a driver to weigh when it chooses the path between two fixes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.turns import turn_graph

# A metre of the slowest road counts as this many metres of the fastest.
_SLOW_ROAD_WEIGHT = 1.5
_SLOW_KPH, _FAST_KPH = 20.0, 60.0
# Learned costs bring a price of their own for each turn.
_RIGHT_ANGLE_M, _LEARNED_RIGHT_ANGLE_M = 55.0, 35.0
_U_TURN_RADIANS = np.radians(170)
# Learned costs put the mean driven metre at 1. A search's estimate needs a floor, and this is it.
_CHEAPEST_LEARNED = 0.9
# They are fitted to whole trips. Between two fixes, milder differences match better.
_LEARNED_POWER = 0.85


class RoadCosts(NamedTuple):
    """Costs in metres. No edge costs less than its length."""

    edge_m: NDArray[np.floating[Any]]  # [edges]
    turn_m: NDArray[np.floating[Any]]  # [turns], in the order of `network.turns`


def typical_costs(network: RoadNetwork, u_turn_m: float) -> RoadCosts:
    """Weigh edges by how slow they are, and turns by how sharp."""
    speed_kph = 3.6 * network.length_m / network.free_flow_s
    weight = np.interp(speed_kph, [_SLOW_KPH, _FAST_KPH], [_SLOW_ROAD_WEIGHT, 1.0])
    return RoadCosts(network.length_m * weight / weight.min(), turn_costs(network, u_turn_m))


def from_learned(
    network: RoadNetwork,
    edge_m: NDArray[np.floating[Any]],
    turn_m: NDArray[np.floating[Any]],
    u_turn_m: float,
) -> RoadCosts:
    """Bring a fleet's learned costs to the matcher's scale. They leave U-turns free, so angles count too."""
    weight = np.maximum(edge_m / network.length_m / _CHEAPEST_LEARNED, 1) ** _LEARNED_POWER
    angle_m = turn_costs(network, u_turn_m, _LEARNED_RIGHT_ANGLE_M)
    return RoadCosts(network.length_m * weight, angle_m + turn_m / _CHEAPEST_LEARNED)


def turn_costs(
    network: RoadNetwork, u_turn_m: float, right_angle_m: float = _RIGHT_ANGLE_M
) -> NDArray[np.float64]:
    """Each turn's cost by its angle alone."""
    angle = np.abs(turn_graph(network, u_turns=True).turn_angle).astype(np.float64)
    return np.where(angle > _U_TURN_RADIANS, u_turn_m, right_angle_m * (1 - np.cos(angle)))
