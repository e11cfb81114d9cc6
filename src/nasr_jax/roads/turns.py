"""The network as compiled loops read it: a graph whose states are edges and whose moves are turns."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined
from nasr_jax.roads import ragged
from nasr_jax.roads.geometry import wrap_angle
from nasr_jax.roads.network import NO_EDGE, RoadNetwork

NO_TURN = -1
ANGLE_BINS = np.radians([-150, -60, -25, 25, 60, 150])
"""These divide turns into U-turns, sharp and slight turns either way, and going straight on."""


class TurnGraph(NamedTuple):
    """Nodes, edges and turns, forwards and backwards."""

    xy: NDArray[np.float32]  # [nodes, 2]
    out_offsets: NDArray[np.int64]  # [nodes + 1]
    in_offsets: NDArray[np.int64]  # [nodes + 1], into `in_edges`
    in_edges: NDArray[np.int32]  # [edges]
    edge_from: NDArray[np.int32]  # [edges]
    edge_to: NDArray[np.int32]  # [edges]
    length_m: NDArray[np.float32]  # [edges]
    road_class: NDArray[np.int32]  # [edges]
    turn_offsets: NDArray[np.int64]  # [edges + 1]
    turn_from: NDArray[np.int32]  # [turns]
    turn_to: NDArray[np.int32]  # [turns]
    turn_angle: NDArray[np.float32]  # [turns], radians, positive to the right
    back_offsets: NDArray[np.int64]  # [edges + 1], into `back_turns`
    back_turns: NDArray[np.int32]  # [turns], grouped by the edge that they enter


@lru_cache(maxsize=4)
def turn_graph(network: RoadNetwork, *, u_turns: bool = False) -> TurnGraph:
    """With `u_turns`, every legal turn, in the order of `network.turns`.

    Without, the turns that a route between two junctions can have a use for. It comes straight back to a
    junction, by a U-turn or a self-loop, only to get round a ban there.
    """
    _, turn_from, turn_to = network.turns
    if not u_turns:
        has_ban = np.zeros(network.node_count, bool)
        has_ban[network.edge_to[network.banned_turns[:, 0]]] = True
        reached = network.edge_to[turn_to]
        returns = (reached == network.edge_from[turn_from]) | (reached == network.edge_to[turn_from])
        useful = ~returns | has_ban[reached]
        turn_from, turn_to = turn_from[useful], turn_to[useful]
    return TurnGraph(
        network.xy.astype(np.float32),
        network.out_offsets,
        *ragged.group(network.edge_to, network.node_count),
        network.edge_from,
        network.edge_to,
        network.length_m.astype(np.float32),
        network.road_class,
        ragged.offsets_of(np.bincount(turn_from, minlength=network.edge_count)),
        turn_from,
        turn_to,
        wrap_angle(network.headings[turn_to, 0] - network.headings[turn_from, 1]).astype(np.float32),
        *ragged.group(turn_to, network.edge_count),
    )


@lru_cache(maxsize=4)
def turn_views(network: RoadNetwork) -> Any:
    """The `TurnGraph` of every legal turn for loops in Python, which read a memoryview much faster."""
    return TurnGraph._make(array.data for array in turn_graph(network, u_turns=True))


def edges_into(network: RoadNetwork, node: int) -> list[int]:
    """The edges that lead to a node, in order."""
    graph = turn_views(network)
    return list(graph.in_edges[graph.in_offsets[node] : graph.in_offsets[node + 1]])


@inlined
def moves_from(graph: TurnGraph, node: int, arriving: int) -> tuple[int, int]:
    """The range of moves after an edge, or at a node that was reached by `NO_EDGE`. See `edge_and_turn`."""
    if arriving == NO_EDGE:
        return graph.out_offsets[node], graph.out_offsets[node + 1]
    return graph.turn_offsets[arriving], graph.turn_offsets[arriving + 1]


@inlined
def edge_and_turn(turn_to: NDArray[np.int32], arriving: int, move: int) -> tuple[int, int]:
    """The edge that a move leads onto, and its turn."""
    return (move, NO_TURN) if arriving == NO_EDGE else (int(turn_to[move]), move)


@inlined
def find_turn(offsets: NDArray[np.int64], turn_to: NDArray[np.int32], first: int, second: int) -> int:
    """The position of the turn from one edge to another, or `NO_TURN`."""
    found = NO_TURN
    for turn in range(offsets[first], offsets[first + 1]):
        if turn_to[turn] == second:
            found = turn
    return found


@inlined
def straight_m(xy: NDArray[np.float32], first: int, second: int) -> float:
    """The distance between two nodes as the crow flies."""
    east, north = xy[first, 0] - xy[second, 0], xy[first, 1] - xy[second, 1]
    return float(np.sqrt(east * east + north * north))


def legal_edges(network: RoadNetwork, shortest: NDArray[np.int32], *, lenient: bool = False) -> list[int]:
    """The shortest choice among parallel edges that makes no banned turn, on public roads where it can.

    If there is none it is empty or, if `lenient`, makes the banned turns that it must.
    """
    best: list[tuple[int, float, list[int]]] = [(0, 0.0, [])]
    for first in shortest.tolist():
        leaving = np.arange(first, network.out_offsets[network.edge_from[first] + 1])
        steps = []
        for edge in leaving[network.edge_to[leaving] == network.edge_to[first]].tolist():
            if open_to := [way for way in best if not network.is_banned(way[-1][-1:], [edge]).any()]:
                steps.append((min(open_to), edge))
        if lenient and not steps:
            steps = [(min(best), first)]
        best = [
            (private + int(network.ends_only[edge]), length_m + float(network.length_m[edge]), [*route, edge])
            for (private, length_m, route), edge in steps
        ]
    return min(best)[-1] if best else []


def may_have_public_twin(network: RoadNetwork, shortest: NDArray[np.int32]) -> NDArray[np.bool_]:
    """Whether each of these edges is ends-only, while a longer one between its nodes may not be."""
    following = np.minimum(shortest + 1, network.edge_count - 1)
    is_parallel = network.find_edges(network.edge_from[following], network.edge_to[following]) == shortest
    return np.asarray(network.ends_only[shortest] & is_parallel & (following != shortest))
