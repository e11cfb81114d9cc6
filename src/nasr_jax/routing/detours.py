"""How unusual a driven trip is for its ends and its hour."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache, partial
from itertools import groupby, tee
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from nasr_jax.roads.conditions import Conditions
from nasr_jax.roads.positions import RoadPath, RoadPosition, location_of
from nasr_jax.routing.drivers import Context
from nasr_jax.routing.results import Detour, Route
from nasr_jax.runs.memory import Memory
from nasr_jax.traces.matched import MatchedTrip

# Both costs are raised by this, or a turn round the block would top the list on any very short trip.
_LEAST_COST_M = 300.0


class DetourFinder:
    """Compares trips with the fleet's routes. A driver's own habits excuse nothing."""

    def __init__(
        self, memory: Memory, route_stream: Callable[[Iterable[Mapping[str, Any]]], Iterator[Route]]
    ) -> None:
        self._network, self._route_stream = memory.run.dataset.network, route_stream
        self._zone = ZoneInfo(memory.run.dataset.timezone)
        nobody = partial(Context, memory, memory.driver(None))
        self._costs = lru_cache(48)(
            lambda day, hour: nobody(Conditions(weekday=day, hour=hour)).plain_costs()
        )

    def rank(self, trips: Iterable[MatchedTrip]) -> list[Detour]:
        """The most unusual first, and last those that cannot be judged."""
        listed, ahead = tee(trips)
        routes = self._route_stream(self._query(trip) for trip in ahead if trip.paths)
        found = [self._compared(trip, next(routes)) if trip.paths else Detour(trip) for trip in listed]
        return sorted(found, key=lambda detour: np.inf if detour.score is None else -detour.score)

    def _query(self, trip: MatchedTrip) -> dict[str, Any]:
        source, destination = (
            location_of(self._network, end)[::-1] for end in (trip.paths[0].start, trip.paths[-1].end)
        )
        return {"source": source, "destination": destination, "departure": trip.departure}

    def _compared(self, trip: MatchedTrip, usual: Route) -> Detour:
        if usual.length_m is None or usual.duration_s is None:
            return Detour(trip)
        network, local = self._network, trip.departure.astimezone(self._zone)
        when = (5 * (local.weekday() >= 5), local.hour)
        # Where the map lacks a road, the matched way round it is not what was driven.
        matched_m = sum(float(abs(path.driven) @ network.length_m[path.edges]) for path in trip.paths)
        driven_cost = sum(self._cost(path, when) for path in trip.paths) * trip.length_m / max(matched_m, 1)
        score = np.log((driven_cost + _LEAST_COST_M) / (self._cost(usual.path, when) + _LEAST_COST_M))
        extra = (trip.length_m - usual.length_m, trip.duration_s - usual.duration_s)
        return Detour(trip, usual, float(score), *extra, *self._departure_from(trip, usual))

    def _cost(self, path: RoadPath, when: tuple[int, int]) -> float:
        (edge_cost, turn_cost), turns = (
            self._costs(*when),
            self._network.find_turns(path.edges[:-1], path.edges[1:]),
        )
        return float(
            abs(path.driven) @ edge_cost[path.edges]
            + (0 if turn_cost is None else turn_cost[turns[turns >= 0]].sum())
        )

    def _departure_from(self, trip: MatchedTrip, usual: Route) -> tuple[Any, ...]:
        network, path = self._network, RoadPath(*map(np.concatenate, zip(*trip.paths, strict=True)))
        is_off = ~np.isin(network.original[path.edges], network.original[usual.edges])
        stretches = [list(steps) for off, steps in groupby(range(len(is_off)), is_off.__getitem__) if off]
        if not stretches:
            return ()
        step = max(stretches, key=lambda steps: sum(trip.roads[each].length_m for each in steps))[0]
        road, at = (
            trip.roads[step],
            location_of(network, RoadPosition(int(path.edges[step]), path.spans[step, 0])),
        )
        return at[::-1], road.from_node, road.start_s, road.street
