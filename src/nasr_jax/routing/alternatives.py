"""Candidates for alternative routes, which the model then ranks."""

import math
import threading
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nasr_jax.guide.guide import NO_USER, TASTE_SIZE, Costs, DriverCosts, driver_costs, taste_rows
from nasr_jax.roads.edge_set import EdgeSet
from nasr_jax.roads.ends import U_TURN_ANGLE, Ends, SnapCandidate, first_edges, last_edges
from nasr_jax.roads.geometry import wrap_angle
from nasr_jax.roads.network import NO_EDGE, RoadNetwork
from nasr_jax.roads.paths import new_frontier
from nasr_jax.roads.positions import RoadPath, location_of, trace
from nasr_jax.roads.turns import turn_graph
from nasr_jax.routing.drivers import Context
from nasr_jax.routing.journeys import Journey
from nasr_jax.routing.plateaus import Asked, Trees, has_shortcut, plateau_routes
from nasr_jax.routing.stops import SnappedPlace

MAX_ALTERNATIVES = 5
MAX_SHARED = 0.7
"""Two routes are really different if neither has more than this share of its length in the other."""
MAX_STRETCH = 1.6
"""An alternative is at most this much longer than the recommended route."""
MAX_COST_RATIO = 2.0
"""No stretch of one costs the driver more than this many times the cheapest way between its ends."""
MAX_DETOUR, DETOUR_MARGIN_M = 1.5, 50.0
"""No stretch of one is longer than this many times the shortest way between its ends, plus the margin."""

_PLATEAUS = 100
# The model chooses among this many more than were asked for.
_SPARE = 2
# A route has passed its destination if it gets this many times as far from it as it was, and this much more.
_AWAY, _AWAY_M = 2.0, 50.0
_SAME_SPOT_DEGREES = 1e-7


def differ(network: RoadNetwork, first: ArrayLike, second: ArrayLike) -> bool:
    """Whether two routes are really different."""
    roads = [network.original[np.asarray(route)] for route in (first, second)]
    shared_m = network.length_m[np.intersect1d(*roads)].sum()
    return bool(shared_m <= MAX_SHARED * min(network.length_m[route].sum() for route in roads))


def same_spots(
    network: RoadNetwork, stops: Sequence[SnappedPlace], path: RoadPath
) -> list[int | list[SnapCandidate]]:
    """A path's source and destination for `ends_of`, in each direction that its stops allow there."""
    spots: list[int | list[SnapCandidate]] = []
    for stop, position in zip(stops, (path.start, path.end), strict=True):
        spot = location_of(network, position)
        choices = [
            choice
            for choice in stop.choices
            if math.dist(location_of(network, choice.position), spot) < _SAME_SPOT_DEGREES
        ]
        spots.append((choices or [SnapCandidate(position)]) if stop.choices else stop.node)
    return spots


class AlternativeFinder:
    """A query's work follows the area searched, not the network. Threads may share one."""

    def __init__(self, network: RoadNetwork) -> None:
        self._network, self._graph = network, turn_graph(network)
        self._trees, self._lock = (
            Trees(new_frontier(self._graph), new_frontier(self._graph)),
            threading.Lock(),
        )

    def find(self, journey: Journey, ends: Ends, closed: EdgeSet, best: RoadPath) -> list[list[int]]:
        """A few more routes than were asked for, as `Ends.path` takes them. The cheapest is first."""
        network, (source, destination) = self._network, ends
        first = source.edges if len(source.edges) else first_edges(network, source.node)
        last = destination.edges if len(destination.edges) else last_edges(network, destination.node)
        # These end edges are linked to the vehicle's by a U-turn.
        first = first[
            (first["linked"] == NO_EDGE)
            | (network.edge_to[first["edge"]] != network.edge_from[first["linked"]])
        ]
        last = last[last["linked"] == NO_EDGE]
        if not (len(first) and len(last)):
            return []
        costs, asked = self._costs(journey.context), (first, last, closed.parts, best.edges)
        with self._lock:
            routes = plateau_routes(self._graph, costs, asked, self._trees, _PLATEAUS, MAX_COST_RATIO)
        longest_m = MAX_STRETCH * best.driven @ network.length_m[best.edges]
        at_junctions = (
            first[:0] if len(source.edges) else first,
            last[:0] if len(destination.edges) else last,
        )
        chosen, taken = [], [best.edges]
        for cost, edges in routes:
            path = ends.path(edges.tolist()).trimmed()
            if (
                0 < path.driven @ network.length_m[path.edges] <= longest_m
                and all(differ(network, path.edges, other) for other in taken)
                and not _turns_back(network, path, journey.so_far)
                and not self._has_shortcut((*at_junctions, closed.parts, path.edges))
            ):
                chosen.append((cost, edges.tolist()))
                taken.append(path.edges)
                if len(chosen) == journey.alternatives + _SPARE:
                    break
        return [edges for _, edges in sorted(chosen)]

    def _has_shortcut(self, asked: Asked) -> bool:
        with self._lock:
            return has_shortcut(self._graph, self._lengths, asked, self._trees, MAX_DETOUR, DETOUR_MARGIN_M)

    def _costs(self, context: Context) -> DriverCosts:
        """The guide's, or else lengths."""
        guide, conditions = context.memory.guide, context.conditions
        if guide is None:
            return self._lengths
        shared = guide.costs.tastes[taste_rows(NO_USER, conditions.weekday, conditions.hour)].sum(0)
        return driver_costs(self._graph, guide.costs_under(conditions.jams), shared + context.driver.taste)

    @cached_property
    def _lengths(self) -> DriverCosts:
        graph, tastes = self._graph, np.zeros((1, TASTE_SIZE), np.float32)
        free = np.zeros_like(graph.turn_angle)
        costs = Costs(graph.length_m, free, graph.road_class, np.zeros_like(graph.turn_to), tastes)
        return driver_costs(graph, costs, tastes[0])


def _turns_back(network: RoadNetwork, path: RoadPath, so_far: NDArray[np.int32]) -> bool:
    """Whether a path visits a junction twice, turns round at one, or passes its destination and returns."""
    nodes, edges = network.nodes_along(path.edges), path.edges
    angles = wrap_angle(network.headings[edges[1:], 0] - network.headings[edges[:-1], 1])
    if len(set(nodes.tolist())) < len(nodes) or (abs(angles) > U_TURN_ANGLE).any():
        return True
    if np.isin(nodes[1:], network.edge_from[so_far]).any():
        return True
    line = network.plane.project(*trace(network, path)[0].T)
    line -= line[-1].copy()
    # The point of each straight piece that is nearest to the destination.
    steps = np.diff(line, axis=0)
    along = np.clip(-(line[:-1] * steps).sum(1) / np.maximum((steps * steps).sum(1), 1e-9), 0, 1)
    nearest_m = np.minimum.accumulate(np.linalg.norm(line[:-1] + along[:, None] * steps, axis=1))
    return bool((np.linalg.norm(line[1:], axis=1) > _AWAY * nearest_m + _AWAY_M).any())
