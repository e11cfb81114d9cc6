"""The conditions under which a journey is driven: its instant, the closed roads and the speeds.

A road's hours are judged at the time of reaching it, but a search has no clock. So a leg is searched with the
roads as they are at its start, and `Closures.revised` then times the route. If a road opens while the leg may
last, the search is repeated with that road open. If the route meets a road that is closed by then, the search
is repeated without that road. This goes on until a route stands, which the first nearly always does.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nasr_jax.moved import with_old_keywords
from nasr_jax.roads import ragged
from nasr_jax.roads.access import Level
from nasr_jax.roads.edge_set import NOTHING_CLOSED, EdgeSet
from nasr_jax.roads.ends import Ends, SearchEnd
from nasr_jax.roads.hours import Closure, Hours, Levels
from nasr_jax.roads.network import NO_EDGE, RoadNetwork, components_of
from nasr_jax.roads.paths import PathFinder, shortest_paths
from nasr_jax.roads.positions import RoadPath

MIN_THROUGH_TRIPS = 2
"""How many trips must drive through an ends-only road to open it. One may be the matcher's slip."""

# A better route may take this many times as long as the one at hand. Without one, a leg may last this long.
_SLOWER, _LONGEST_LEG_S = 2.0, 4 * 3600.0

# Night, morning rush, day, evening rush and evening. At a weekend the middle three are one more period.
_PERIOD_OF_HOUR = np.array([0] * 7 + [1] * 3 + [2] * 6 + [3] * 4 + [4] * 4)
DAY, WEEKEND_DAY, PERIOD_COUNT = 2, 5, 6


def period_of(weekday: ArrayLike, hour: ArrayLike) -> NDArray[np.int64]:
    """The period of the week, for tastes and for travel times."""
    period = _PERIOD_OF_HOUR[np.asarray(hour)]
    return np.where((np.asarray(weekday) >= 5) & (abs(period - DAY) <= 1), WEEKEND_DAY, period)


@dataclass(frozen=True, eq=False)
class Jams:
    """Roads that are slow enough to turn drivers away. It hashes by identity, so results can be cached."""

    edges: NDArray[np.int32]  # ascending
    factors: NDArray[np.float32]
    """On each one's cost. None is below 1, so a lower bound on the usual costs still holds."""

    def on(self, edge_costs: NDArray[Any]) -> NDArray[Any]:
        """A copy of every edge's cost, with the factors applied."""
        costs = edge_costs.copy()
        costs[self.edges] *= self.factors
        return costs

    def along(self, edges: ArrayLike) -> NDArray[np.float32]:
        """The factor on each of some edges."""
        at = np.searchsorted(self.edges, edges).clip(max=len(self.edges) - 1)
        return np.where(self.edges[at] == edges, self.factors[at], np.float32(1))


class Conditions(NamedTuple):
    """When a journey is driven, and the state of the roads then. Journeys share whatever is large in it."""

    moment_s: float | None = None
    """Its departure as a Unix time. None is no time in particular, at which no road has hours."""
    closed: EdgeSet = NOTHING_CLOSED
    """Edges that it may on no account take."""
    needed: tuple[int, ...] = ()
    """Ends-only edges without which it has no route."""
    speeds: NDArray[np.float32] | None = None
    """A factor on each edge's usual speed."""
    weekday: int = 0
    """The local one of `moment_s`, where Monday is 0."""
    hour: int = 0
    until_s: float | None = None
    """If given, each road with hours counts as open as it ever is from `moment_s` until then."""
    restricted: tuple[int, ...] = ()
    """Edges that will be ends-only by the time that they are reached."""
    arrival_s: float | None = None
    """If a route has met a closed road, when the first such route would have arrived."""
    jams: Jams | None = None
    """Unlike `speeds`, these change the route. None if there are none."""
    paces: NDArray[np.float32] | None = None
    """A factor on the usual speed of each of the data set's users."""


USUAL = Conditions()


class _State(NamedTuple):
    """The network at some hours. A zone is a set of ends-only edges that no public road divides."""

    closed: EdgeSet  # each edge is a group of its own, below 0
    restricted: NDArray[np.bool_]  # [edges]
    barred: NDArray[np.int32]  # those groups, and the zone of each restricted edge that leaves a public road
    edge_zone: NDArray[np.int32]  # [edges], above 0
    node_zone: NDArray[np.int32]  # [nodes]


def driven_through(
    network: RoadNetwork, offsets: NDArray[np.int64], edges: NDArray[np.int32]
) -> NDArray[np.bool_]:
    """The ends-only edges that enough of these routes take between two public roads."""
    trip, public = ragged.owners(offsets), ~network.ends_only[edges]
    before = ragged.offsets_of(public)
    is_between = (before[:-1] > before[offsets[trip]]) & (before[1:] < before[offsets[trip + 1]])
    road = _roads(network, network.ends_only)
    counts = np.bincount(road[edges[is_between & ~public]], minlength=network.edge_count)
    return np.asarray(counts[road] >= MIN_THROUGH_TRIPS)


def longest_s(duration_s: ArrayLike) -> NDArray[np.float64]:
    """How long a leg may last, given the duration of a route for it, or NaN if none is known."""
    return np.where(np.isnan(duration_s), _LONGEST_LEG_S, np.multiply(_SLOWER, duration_s))


class Closures:
    """Answers for one network. Threads may share one."""

    def __init__(
        self,
        network: RoadNetwork,
        timezone: str,
        opened: NDArray[np.bool_] | None = None,
        temporary: Iterable[Closure] = (),
    ) -> None:
        """`opened` marks the ends-only edges that count as public, as `driven_through` gives them."""
        self._network, self._zone = network, ZoneInfo(timezone)
        self._ends_only = network.ends_only if opened is None else network.ends_only & ~opened
        self._hours = Hours(network, self._zone, temporary)
        self._timed_edges = frozenset(self._hours.edges.tolist())
        self.has_hours = bool(self._timed_edges)
        self._state = lru_cache(maxsize=16)(self._find_state)
        self._joined = lru_cache(maxsize=16)(lambda timed, closed: timed.including(closed.parts.listed))

    def including(self, temporary: Iterable[Closure]) -> "Closures":
        """The map's own rules with these closures, in place of any that were included before."""
        return Closures(self._network, self._zone.key, ~self._ends_only, temporary)

    def has_hours_on(self, edges: NDArray[np.int32]) -> bool:
        """Whether any of these edges is ever closed or restricted for a time."""
        return not self._timed_edges.isdisjoint(edges.tolist())

    def at(self, moment_s: float | None, today: Conditions = USUAL) -> Conditions:
        """The conditions at an instant: the map's hours, on top of `today`'s closed roads and speeds."""
        if moment_s is None:
            return today
        local, closed = datetime.fromtimestamp(moment_s, self._zone), today.closed
        if self.has_hours:
            closed = self._joined(self._state_at(moment_s).closed, closed)
        traffic: dict[str, Any] = {"speeds": today.speeds, "jams": today.jams, "paces": today.paces}
        return Conditions(moment_s, closed, weekday=local.weekday(), hour=local.hour, **traffic)

    rights_at = at  # its released name

    def later(self, conditions: Conditions, elapsed_s: float) -> Conditions:
        """Those of a leg that starts some time into a journey. Tastes and speeds stay the departure's."""
        assert conditions.moment_s is not None
        moment_s = conditions.moment_s + elapsed_s
        return conditions._replace(moment_s=moment_s, closed=self.at(moment_s, conditions).closed)

    def until(self, conditions: Conditions, until_s: float) -> Conditions:
        """These conditions, without the hours that end by an instant."""
        (listed, _, exempt), timed = (
            conditions.closed.parts,
            self._state_at(conditions.moment_s, until_s).closed,
        )
        closed = EdgeSet(listed, group=timed.parts.group, exempt=exempt)
        return conditions._replace(closed=closed, until_s=until_s)

    def first_opening_s(self, conditions: Conditions, until_s: float) -> float:
        """When some road first allows more than under these conditions. Infinite if not by `until_s`."""
        if conditions.moment_s is None:
            return np.inf
        levels = self._levels(conditions.moment_s, conditions.until_s)
        return self._hours.first_opening_s(levels, conditions.moment_s, until_s)

    def stricter_steps(
        self, conditions: Conditions, edges: NDArray[np.int32], elapsed_s: NDArray[np.float64]
    ) -> list[int]:
        """The positions of the edges that, when they are reached, allow less than under these conditions."""
        if conditions.moment_s is None:
            return []
        levels = self._levels(conditions.moment_s, conditions.until_s)
        return self._hours.stricter(levels, edges, conditions.moment_s + elapsed_s)

    def revised(
        self, ends: Ends, conditions: Conditions, driven: tuple[RoadPath, NDArray[np.float64]] | None
    ) -> Conditions | None:
        """The conditions under which to search a leg again, or None if the result stands.

        `driven` is the leg's trimmed path with the seconds of each step, or None if no route was found.
        """
        if not self.has_hours or conditions.moment_s is None:
            return None
        until_s = conditions.moment_s + (_SLOWER * float(driven[1].sum()) if driven else _LONGEST_LEG_S)
        if self.first_opening_s(conditions, until_s) <= until_s:
            return self.until(conditions, until_s)
        if driven is None or not self.has_hours_on(driven[0].edges):
            return None
        path, step_s = driven
        elapsed_s = np.cumsum(step_s) - step_s
        # Only the first edge at fault is kept off, since the way round it reaches the rest at other times.
        for step in self.stricter_steps(conditions, path.edges, elapsed_s):
            edge, state = int(path.edges[step]), self._state_at(conditions.moment_s + elapsed_s[step])
            if edge == path.start.edge and path.start.share > 0:
                continue  # a vehicle may drive to the end of the road that it is on
            if edge in state.closed:
                arrival_s = conditions.arrival_s or conditions.moment_s + step_s.sum()
                return conditions._replace(closed=conditions.closed.including([edge]), arrival_s=arrival_s)
            if state.barred[edge] and state.barred[edge] not in self._called_in(ends, conditions, state):
                return conditions._replace(restricted=(*conditions.restricted, edge))
        return None

    def for_destination(self, conditions: Conditions) -> EdgeSet:
        """Where a leg may not stop. Once it has met a closed road, that is all that is closed on arrival."""
        if conditions.arrival_s is None:
            return conditions.closed
        return self.at(conditions.arrival_s, conditions).closed

    def restricted_at(self, moment_s: float | None, until_s: float | None = None) -> NDArray[np.bool_]:
        """Whether each edge is only for the ends of trips, at an instant or throughout a window."""
        return self._state_at(moment_s, until_s).restricted

    @with_old_keywords
    def for_leg(self, ends: Ends, conditions: Conditions, arriving: int = NO_EDGE) -> EdgeSet:
        """All that a search must keep off: closed edges, and the ways into zones that it has no call in."""
        network, source = self._network, ends.source
        if not network.has_rules:
            return conditions.closed
        state, (listed, _, exempt) = (
            self._state_at(conditions.moment_s, conditions.until_s),
            conditions.closed.parts,
        )
        wanted = [*self._called_in(ends, conditions, state), *exempt.tolist()]
        restricted = [edge for edge in conditions.restricted if edge not in conditions.needed]
        variants = []
        if arriving == NO_EDGE and not len(source.edges):
            # A variant stands for a way of coming to the junction, and a trip that starts there came by none.
            leaving = range(*network.out_offsets[source.node : source.node + 2].tolist())
            variants = list(filter(network.is_variant.item, leaving))
        return EdgeSet(listed, variants + restricted, group=state.barred, exempt=wanted)

    @with_old_keywords
    def widened(self, ends: Ends, conditions: Conditions, arriving: int = NO_EDGE) -> Conditions | None:
        """For a leg without a route: conditions that open the zones round an end until it has one."""
        if not self._network.has_rules:
            return None
        finder, barred = shortest_paths(self._network), self.for_leg(ends, conditions, arriving)
        closed = barred
        while (pocket := finder.pocket(ends, arriving, closed)) is not None:
            if not (ways := [edge for edge in pocket if edge in closed and edge not in conditions.closed]):
                return None
            closed = closed.without(ways)
        edges = None if closed is barred else finder.between(ends, arriving=arriving, closed=closed)
        taken = set() if edges is None else {edge for edge in edges.tolist() if edge in barred}
        return (
            conditions._replace(needed=(*conditions.needed, *taken)) if taken - {*conditions.needed} else None
        )

    def around(self, route: NDArray[np.int32], ends: Ends, moment_s: float | None) -> EdgeSet:
        """What was closed to a route that has been driven, and that so had a right to its own edges."""
        if not self._network.has_rules:
            return NOTHING_CLOSED
        conditions = self.at(moment_s)._replace(needed=tuple(route.tolist()))
        return self.for_leg(ends, conditions).without(route)

    def path(
        self, finder: PathFinder, ends: Ends, moment_s: float | None, today: Conditions = USUAL
    ) -> NDArray[np.int32] | None:
        """The cheapest route on the roads as they are at one instant, for `Ends.path`, or None."""
        conditions = self.at(moment_s, today)
        edges = finder.between(ends, closed=self.for_leg(ends, conditions))
        if edges is None and (wider := self.widened(ends, conditions)):
            return finder.between(ends, closed=self.for_leg(ends, wider))
        return edges

    def _called_in(self, ends: Ends, conditions: Conditions, state: _State) -> list[int]:
        """The zones that a leg may enter."""
        at_ends = [zone for end in ends for zone in self._zones_of(end, state)]
        return [*at_ends, *map(state.edge_zone.item, conditions.needed)]

    def _zones_of(self, end: SearchEnd, state: _State) -> Sequence[int]:
        """An end that more likely lies on a public road has no call in the zones beside it."""
        if not len(end.edges):
            return [state.node_zone[end.node]]
        original = self._network.original.item
        roads = [
            original(edge if linked == NO_EDGE else linked) for edge, linked, _, _, _ in end.edges.tolist()
        ]
        return list(map(state.edge_zone.item, roads)) if state.restricted[roads[0]] else []

    def _levels(self, moment_s: float | None, until_s: float | None) -> Levels:
        return () if moment_s is None else self._hours.levels(moment_s, until_s)

    def _state_at(self, moment_s: float | None, until_s: float | None = None) -> _State:
        return self._state(self._levels(moment_s, until_s))

    def _find_state(self, levels: Levels) -> _State:
        network = self._network
        level = self._ends_only.astype(np.int8)
        if levels:
            np.maximum.at(level, self._hours.edges, np.array(levels, np.int8)[self._hours.schedule])
        restricted, is_open = level == Level.ENDS_ONLY, level == Level.OPEN
        is_public = np.zeros(network.node_count, bool)
        is_public[network.edge_from[is_open]] = True
        is_public[network.edge_to[is_open]] = True
        edge_zone, node_zone = _zones(network, restricted, is_public)
        closed = np.where(level == Level.CLOSED, -1 - np.arange(len(level), dtype=np.int32), 0)
        barred = np.where(restricted & is_public[network.edge_from], edge_zone, closed)
        timed = EdgeSet(group=closed) if closed.any() else NOTHING_CLOSED
        return _State(timed, restricted, barred, edge_zone, node_zone)


def _zones(
    network: RoadNetwork, restricted: NDArray[np.bool_], is_public: NDArray[np.bool_]
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """A zone for each edge and each node. A public one is alone in its own."""
    size = network.edge_count + network.node_count
    zone = np.arange(size, dtype=np.int32)
    if restricted.any():
        edges = np.tile(np.flatnonzero(restricted), 2)
        nodes = np.concatenate([network.edge_from[restricted], network.edge_to[restricted]])
        inner = ~is_public[nodes]
        zone = components_of(edges[inner], network.edge_count + nodes[inner], size, connection="weak")
    return 1 + zone[_roads(network, restricted)], 1 + zone[network.edge_count :]


def _roads(network: RoadNetwork, restricted: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The edge that each shares its access with. The variant behind a private gate has access of its own."""
    return np.where(restricted[network.original], network.original, np.arange(network.edge_count))
