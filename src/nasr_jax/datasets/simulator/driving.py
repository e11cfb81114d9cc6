"""How a simulated driver chooses a route, and how long the drive takes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import in_threads, inlined, kernel, uncounted
from nasr_jax.datasets.simulator.demand import TIMEZONE, Journeys
from nasr_jax.datasets.simulator.tastes import Tastes
from nasr_jax.datasets.trips import Trips, local_time
from nasr_jax.roads import ragged
from nasr_jax.roads.classes import ROAD_CLASSES
from nasr_jax.roads.ends import no_end_edges
from nasr_jax.roads.network import NO_EDGE, RoadNetwork
from nasr_jax.roads.paths import Frontier, Goal, new_frontier, search_route, trace_back
from nasr_jax.roads.turns import NO_TURN, TurnGraph, turn_graph

_SIDE_STREET, _MAIN_ROAD, _RING_ROAD = range(3)
_KINDS = {"primary": _MAIN_ROAD, "secondary": _MAIN_ROAD, "trunk": _RING_ROAD, "motorway": _RING_ROAD}
_RUSH = {6: 0.3, 7: 1.0, 8: 1.0, 9: 0.5, 15: 0.3, 16: 0.8, 17: 1.0, 18: 0.8}
_FAVOURITE_FACTOR = 0.55
_OTHER_BRIDGE_S = 90.0
_U_TURN_S = 120.0
_CHUNK = 2_000
_ERRORS = 1 << 20


class Roads(NamedTuple):
    """What every driver knows about the roads."""

    graph: TurnGraph
    street: NDArray[np.int32]  # [edges], into the network's `labels`
    kind: NDArray[np.int8]  # [edges]: side street, main road or ring road
    calm_s: NDArray[np.float64]  # [edges]
    jam_s: NDArray[np.float64]  # [edges], added at the height of the rush hour
    best_pace: NDArray[np.float64]  # [kinds], seconds per metre
    is_bridge: NDArray[np.bool_]  # [labels]
    sharpness: NDArray[np.float64]  # [turns], 1 for a right angle
    u_turn_s: NDArray[np.float64]  # [turns]


def survey(network: RoadNetwork, tastes: Tastes, rng: np.random.Generator) -> Roads:
    """Give each street its own pace, and jam the main roads, most of all near the centre."""
    by_class = [_KINDS.get(name.removesuffix("_link"), _SIDE_STREET) for name in ROAD_CLASSES]
    kind = np.array(by_class, np.int8)[network.road_class]
    slowness, jam = rng.uniform([1.0, 0.3], [1.5, 1.7], (len(network.labels), 2))[network.name_label].T
    calm_s = network.free_flow_s * slowness
    from_centre_m = np.linalg.norm(network.xy[network.edge_to], axis=1)
    central = np.exp(-((from_centre_m / max(np.median(from_centre_m), 1)) ** 2) / 2)
    best_pace = np.full(3, np.inf)
    np.minimum.at(best_pace, kind, calm_s / network.length_m)
    graph = turn_graph(network, u_turns=True)
    bridges = tastes.favourite_bridge[tastes.favourite_bridge > 0]
    return Roads(
        graph=graph,
        street=network.name_label,
        kind=kind,
        calm_s=calm_s,
        jam_s=calm_s * jam * central * np.array([0.1, 1.6, 1.0])[kind],
        best_pace=best_pace,
        is_bridge=np.isin(np.arange(len(network.labels)), bridges),
        sharpness=np.clip(np.abs(graph.turn_angle, dtype=np.float64) / (np.pi / 2) - 0.25, 0, None) / 0.75,
        u_turn_s=_U_TURN_S * (graph.edge_to[graph.turn_to] == graph.edge_from[graph.turn_from]),
    )


def rush_at(departure: NDArray[np.int64]) -> NDArray[np.float64]:
    """How far into the rush hour each departure is, from 0 to 1. Weekends have none."""
    weekday, hour = local_time(departure, TIMEZONE)
    return np.asarray(np.array([_RUSH.get(of_day, 0.0) for of_day in range(24)])[hour] * (weekday < 5))


def drive(
    roads: Roads, tastes: Tastes, journeys: Journeys, *, noise: float, rng: np.random.Generator
) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """The number of edges of each journey's route, and the edges.

    A journey gets no edges where there is no route, or where its route would pass a junction twice.
    """
    # Each trip reads one table of random factors from its own place, so threads do not change the result.
    errors = rng.lognormal(0, noise, _ERRORS).astype(np.float32)
    error_start, rush = rng.integers(_ERRORS, size=len(journeys.driver)), rush_at(journeys.departure)

    def drive_chunk(start: int) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        part = slice(start, start + _CHUNK)
        chunk = Journeys._make(column[part] for column in journeys)
        return _drive(roads, tastes, chunk, rush[part], errors, error_start[part])

    sizes, edges = zip(*in_threads(drive_chunk, range(0, len(rush), _CHUNK)), strict=True)
    return np.concatenate(sizes), np.concatenate(edges)


def time_steps(roads: Roads, trips: Trips, rng: np.random.Generator) -> NDArray[np.float32]:
    """The seconds spent on each of `trips.edges`."""
    rush = rush_at(trips.departure)[ragged.owners(trips.offsets)]
    expected_s = roads.calm_s[trips.edges] + rush * roads.jam_s[trips.edges]
    return np.asarray(expected_s * rng.lognormal(0, 0.15, len(rush)), np.float32)


class _Perception(NamedTuple):
    """How one driver sees the roads on one trip."""

    factor: NDArray[np.float64]  # [kinds]
    liked: NDArray[np.bool_]  # [labels]
    bridge: int
    jam: float
    turn_s: float
    errors: NDArray[np.float32]
    error_start: int


@inlined
def _felt_s(seen: tuple[Roads, _Perception], turn: int, edge: int) -> float:
    roads, perceived = seen
    street = roads.street[edge]
    felt_s = (roads.calm_s[edge] + perceived.jam * roads.jam_s[edge]) * perceived.factor[roads.kind[edge]]
    felt_s *= _FAVOURITE_FACTOR if perceived.liked[street] else 1.0
    felt_s *= perceived.errors[(perceived.error_start + edge) & (_ERRORS - 1)]
    if roads.is_bridge[street] and street != perceived.bridge:
        felt_s += _OTHER_BRIDGE_S
    if turn != NO_TURN:
        felt_s += perceived.turn_s * roads.sharpness[turn] + roads.u_turn_s[turn]
    return float(felt_s)


@uncounted
def _search(roads: Roads, perceived: _Perception, frontier: Frontier, goal: Goal) -> int:
    return search_route(roads.graph, frontier, goal, _felt_s, (roads, perceived))[0]


@kernel
def _drive(
    roads: Roads,
    tastes: Tastes,
    journeys: Journeys,
    rush: NDArray[np.float64],
    errors: NDArray[np.float32],
    error_start: NDArray[np.int64],
) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    graph, frontier = roads.graph, new_frontier(roads.graph)
    passed = np.full(len(graph.xy), -1, np.int32)
    sizes, driven = np.zeros(len(rush), np.int64), [np.int32(0) for _ in range(0)]
    for trip, driver in enumerate(journeys.driver):
        factor = np.array([1.0, tastes.main_road_factor[driver], tastes.ring_road_factor[driver]])
        liked = np.zeros(len(roads.is_bridge), np.bool_)
        for street in tastes.favourite_streets[driver]:
            liked[street] = street > 0
        bridge, jam = tastes.favourite_bridge[driver], rush[trip] * tastes.jam_weight[driver]
        perceived = _Perception(factor, liked, bridge, jam, tastes.turn_s[driver], errors, error_start[trip])
        # The driver heads for the goal at the best pace on offer, which prunes the search as in A*.
        source, destination = journeys.source[trip], journeys.destination[trip]
        pace, nothing_closed = (factor * roads.best_pace).min(), np.empty(0, np.bool_)
        goal = Goal(source, NO_EDGE, destination, pace, no_end_edges(), no_end_edges(), nothing_closed)
        route = trace_back(frontier.parent, _search(roads, perceived, frontier, goal))
        passed[goal.source], has_loop = trip, False
        for edge in route:
            has_loop |= passed[graph.edge_to[edge]] == trip
            passed[graph.edge_to[edge]] = trip
        if not has_loop:
            sizes[trip] = len(route)
            driven.extend(route)
    return sizes, np.array(driven, np.int32)
