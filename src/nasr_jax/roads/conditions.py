"""The edges that one journey may not take: those closed at its hour, and those not for through traffic."""

from collections.abc import Sequence
from datetime import datetime
from functools import cache, lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads import ragged
from nasr_jax.roads.access import Level, hours_library, level_of
from nasr_jax.roads.edge_set import NOTHING_CLOSED, EdgeSet
from nasr_jax.roads.ends import Ends, SearchEnd
from nasr_jax.roads.network import NO_EDGE, RoadNetwork
from nasr_jax.roads.paths import PathFinder

MIN_THROUGH_TRIPS = 2
"""How many trips must drive through an ends-only road to open it. One may be the matcher's slip."""


class Conditions(NamedTuple):
    """What one journey may use, whichever leg it is on."""

    moment_s: float | None = None
    """Its departure as a Unix time. None is no time in particular, at which no road has hours."""
    closed: EdgeSet = NOTHING_CLOSED
    """Edges that it may on no account take."""
    needed: tuple[int, ...] = ()
    """Ends-only edges without which it has no route."""


class _State(NamedTuple):
    """The network at some hours. A zone is a set of ends-only edges that no public road divides."""

    closed: EdgeSet
    restricted: NDArray[np.bool_]  # [edges]
    entries: NDArray[np.int32]  # the restricted edges that leave a public road
    entry_zone: NDArray[np.int32]  # [entries]
    edge_zone: NDArray[np.int32]  # [edges]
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

    def rights_at(self, moment_s: float | None) -> Conditions:
        """Those of a journey that departs then."""
        return Conditions(moment_s, self._state_at(moment_s).closed if len(self._timed) else NOTHING_CLOSED)

    def restricted_at(self, moment_s: float | None) -> NDArray[np.bool_]:
        """Whether each edge is only for the ends of trips."""
        return self._state_at(moment_s).restricted

    def for_leg(self, ends: Ends, rights: Conditions, arriving: int = NO_EDGE) -> EdgeSet:
        """All that a search must keep off: closed edges, and the ways into zones that it has no call in."""
        network, source = self._network, ends.source
        if not network.has_rules:
            return rights.closed
        state = self._state_at(rights.moment_s)
        is_wanted = np.zeros(len(state.edge_zone) + len(state.node_zone), bool)
        is_wanted[state.edge_zone[list(rights.needed)]] = True
        for end in ends:
            is_wanted[self._zones_of(end, state)] = True
        copies = np.arange(0)
        if arriving == NO_EDGE and not len(source.edges):
            # A copy stands for a way of coming to the junction, and a trip that starts there came by none.
            leaving = np.arange(*network.out_offsets[source.node : source.node + 2])
            copies = leaving[network.is_copy[leaving]]
        return EdgeSet(rights.closed, state.entries[~is_wanted[state.entry_zone]], copies)

    def widened(self, ends: Ends, rights: Conditions, arriving: int = NO_EDGE) -> Conditions | None:
        """For a leg without a route: the rights to the fewest further zones that give it one, if any do."""
        network = self._network
        if not len(self._state_at(rights.moment_s).entries):
            return None
        shortcuts = self.for_leg(ends, rights, arriving).without(rights.closed)
        costs = network.length_m.copy()
        costs[shortcuts] += network.length_m.sum()
        edges = PathFinder(network, costs).between(ends, arriving=arriving, closed=rights.closed)
        taken = set() if edges is None else {edge for edge in edges.tolist() if edge in shortcuts}
        return rights._replace(needed=(*rights.needed, *taken)) if taken - {*rights.needed} else None

    def around(self, route: NDArray[np.int32], ends: Ends, moment_s: float | None) -> EdgeSet:
        """What was closed to a route that has been driven, and that so had a right to its own edges."""
        if not self._network.has_rules:
            return NOTHING_CLOSED
        rights = self.rights_at(moment_s)._replace(needed=tuple(route.tolist()))
        return self.for_leg(ends, rights).without(route)

    def path(self, finder: PathFinder, ends: Ends, moment_s: float | None) -> NDArray[np.int32] | None:
        """The cheapest route that a trip may take, for `Ends.path`, or None."""
        rights = self.rights_at(moment_s)
        edges = finder.between(ends, closed=self.for_leg(ends, rights))
        if edges is None and (wider := self.widened(ends, rights)):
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
        entries = np.flatnonzero(restricted & is_public[network.edge_from]).astype(np.int32)
        closed = EdgeSet(np.flatnonzero(level == Level.CLOSED))
        return _State(closed, restricted, entries, edge_zone[entries], edge_zone, node_zone)


def _zones(
    network: RoadNetwork, restricted: NDArray[np.bool_], is_public: NDArray[np.bool_]
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """A zone for each edge and each node. A public one is alone in its own."""
    size = network.edge_count + network.node_count
    zone = np.arange(size, dtype=np.int32)
    if restricted.any():
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        edges = np.tile(np.flatnonzero(restricted), 2)
        nodes = np.concatenate([network.edge_from[restricted], network.edge_to[restricted]])
        inner = ~is_public[nodes]
        links = (edges[inner], network.edge_count + nodes[inner])
        _, zone = connected_components(csr_array((np.ones(inner.sum()), links), (size, size)), directed=False)
    return zone[_roads(network, restricted)], zone[network.edge_count :]


def _roads(network: RoadNetwork, restricted: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The edge that each shares its access with. The copy behind a private gate has access of its own."""
    return np.where(restricted[network.original], network.original, np.arange(network.edge_count))
