"""The conditions under which a journey is driven: its instant, the closed roads and the speeds."""

from collections.abc import Sequence
from datetime import datetime
from functools import cache, lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nasr_jax.moved import with_old_keywords
from nasr_jax.roads import ragged
from nasr_jax.roads.access import Level, hours_library, level_of
from nasr_jax.roads.edge_set import NOTHING_CLOSED, EdgeSet
from nasr_jax.roads.ends import Ends, SearchEnd
from nasr_jax.roads.network import NO_EDGE, RoadNetwork, components_of
from nasr_jax.roads.paths import PathFinder

MIN_THROUGH_TRIPS = 2
"""How many trips must drive through an ends-only road to open it. One may be the matcher's slip."""


# Night, morning rush, day, evening rush and evening. At a weekend the middle three are one more period.
_PERIOD_OF_HOUR = np.array([0] * 7 + [1] * 3 + [2] * 6 + [3] * 4 + [4] * 4)
DAY, WEEKEND_DAY, PERIOD_COUNT = 2, 5, 6


def period_of(weekday: ArrayLike, hour: ArrayLike) -> NDArray[np.int64]:
    """The period of the week, for tastes and for travel times."""
    period = _PERIOD_OF_HOUR[np.asarray(hour)]
    return np.where((np.asarray(weekday) >= 5) & (abs(period - DAY) <= 1), WEEKEND_DAY, period)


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


class Closures:
    """Answers for one network. Threads may share one."""

    def __init__(self, network: RoadNetwork, timezone: str, opened: NDArray[np.bool_] | None = None) -> None:
        """`opened` marks the ends-only edges that count as public, as `driven_through` gives them."""
        self._network, self._zone = network, ZoneInfo(timezone)
        self._ends_only = network.ends_only if opened is None else network.ends_only & ~opened
        self._timed = np.flatnonzero(network.timed_access_label)
        self._labels, self._label_of = np.unique(network.timed_access_label[self._timed], return_inverse=True)
        self._hours = cache(self._parse_hours)
        self._levels = lru_cache(maxsize=1024)(self._find_levels)
        self._state = lru_cache(maxsize=16)(self._find_state)
        self._joined = lru_cache(maxsize=16)(lambda timed, closed: timed.including(closed.parts.listed))

    def at(self, moment_s: float | None, today: Conditions = USUAL) -> Conditions:
        """The conditions at an instant: the map's hours, on top of `today`'s closed roads and speeds."""
        if moment_s is None:
            return today
        local, closed = datetime.fromtimestamp(moment_s, self._zone), today.closed
        if len(self._timed):
            closed = self._joined(self._state_at(moment_s).closed, closed)
        return Conditions(moment_s, closed, (), today.speeds, local.weekday(), local.hour)

    rights_at = at  # its released name

    def restricted_at(self, moment_s: float | None) -> NDArray[np.bool_]:
        """Whether each edge is only for the ends of trips."""
        return self._state_at(moment_s).restricted

    @with_old_keywords
    def for_leg(self, ends: Ends, conditions: Conditions, arriving: int = NO_EDGE) -> EdgeSet:
        """All that a search must keep off: closed edges, and the ways into zones that it has no call in."""
        network, source = self._network, ends.source
        if not network.has_rules:
            return conditions.closed
        state, (listed, _, exempt) = self._state_at(conditions.moment_s), conditions.closed.parts
        wanted = [zone for end in ends for zone in self._zones_of(end, state)]
        wanted += [*state.edge_zone[list(conditions.needed)], *exempt]
        variants = np.arange(0)
        if arriving == NO_EDGE and not len(source.edges):
            # A variant stands for a way of coming to the junction, and a trip that starts there came by none.
            leaving = np.arange(*network.out_offsets[source.node : source.node + 2])
            variants = leaving[network.is_variant[leaving]]
        return EdgeSet(listed, variants, group=state.barred, exempt=wanted)

    @with_old_keywords
    def widened(self, ends: Ends, conditions: Conditions, arriving: int = NO_EDGE) -> Conditions | None:
        """For a leg without a route: conditions that open the fewest further zones to give it one."""
        network = self._network
        if not (network.has_rules and self.restricted_at(conditions.moment_s).any()):
            return None
        shortcuts = np.setdiff1d(self.for_leg(ends, conditions, arriving), conditions.closed)
        costs = network.length_m.copy()
        costs[shortcuts] += network.length_m.sum()
        edges = PathFinder(network, costs).between(ends, arriving=arriving, closed=conditions.closed)
        taken = set() if edges is None else set(np.intersect1d(edges, shortcuts).tolist())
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
        """The cheapest route that a trip may take, for `Ends.path`, or None."""
        conditions = self.at(moment_s, today)
        edges = finder.between(ends, closed=self.for_leg(ends, conditions))
        if edges is None and (wider := self.widened(ends, conditions)):
            return finder.between(ends, closed=self.for_leg(ends, wider))
        return edges

    def _zones_of(self, end: SearchEnd, state: _State) -> Sequence[int]:
        """An end that more likely lies on a public road has no call in the zones beside it."""
        if not len(end.edges):
            return [state.node_zone[end.node]]
        edges = [edge if linked == NO_EDGE else linked for edge, linked, *_ in end.edges.tolist()]
        roads = self._network.original[edges]
        return state.edge_zone[roads].tolist() if state.restricted[roads[0]] else []

    def _state_at(self, moment_s: float | None) -> _State:
        return self._state(() if moment_s is None else self._levels(int(moment_s // 60)))

    def _parse_hours(self, term: str) -> Any:
        # The place gives the public holidays, and the times of sunrise and sunset.
        place = (self._network.plane.lat, self._network.plane.lon)
        return hours_library().OpeningHours(term, timezone=self._zone, coords=place)

    def _find_levels(self, minute: int) -> tuple[Level, ...]:
        local = datetime.fromtimestamp(60 * minute, self._zone)

        def holds(term: str) -> bool:
            return not self._hours(term).is_closed(local)

        return tuple(level_of(self._network.labels[label], holds) for label in self._labels.tolist())

    def _find_state(self, levels: tuple[Level, ...]) -> _State:
        network = self._network
        level = self._ends_only.astype(np.int8)
        if levels:
            level[self._timed] = np.maximum(level[self._timed], np.array(levels)[self._label_of])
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
