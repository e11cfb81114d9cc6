"""The edges that one journey may not take: those closed at its hour, and those not for through traffic."""

from collections.abc import Sequence
from datetime import datetime
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads import ragged
from nasr_jax.roads.access import Level, hours_library, level_of
from nasr_jax.roads.network import RoadNetwork

MIN_THROUGH_TRIPS = 2
"""How many trips must drive through an ends-only road to open it. One may be the matcher's slip."""


class _State(NamedTuple):
    """The network at some hours. A zone is a set of ends-only edges that no public road divides."""

    closed: NDArray[np.int32]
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
    counts = np.bincount(edges[is_between & ~public], minlength=network.edge_count)
    return np.asarray(counts >= MIN_THROUGH_TRIPS)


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

    def closed_at(self, moment_s: float | None) -> NDArray[np.int32]:
        """The edges that are closed at a Unix time. None is no time in particular, and closes none."""
        return self._state_at(moment_s).closed

    def restricted_at(self, moment_s: float | None) -> NDArray[np.bool_]:
        """Whether each edge is only for the ends of trips."""
        return self._state_at(moment_s).restricted

    def shortcuts(
        self, moment_s: float | None, *, nodes: Sequence[int] = (), edges: Sequence[int] = ()
    ) -> NDArray[np.int32]:
        """The ways into every zone of ends-only roads, but for zones in which one of these stops lies."""
        state = self._state_at(moment_s)
        kept = np.ones(len(state.entries), bool)
        for zone in {*state.node_zone[list(nodes)].tolist(), *state.edge_zone[list(edges)].tolist()}:
            kept &= state.entry_zone != zone
        return state.entries[kept]

    def reluctant_costs(self, moment_s: float | None) -> NDArray[np.float64]:
        """Edge costs under which a path takes ends-only roads only where it has no other way."""
        return np.where(self._state_at(moment_s).restricted, self._dearer_m, self._network.length_m)

    @cached_property
    def _dearer_m(self) -> NDArray[np.float64]:
        return np.asarray(self._network.length_m + self._network.length_m.sum())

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
        closed = np.flatnonzero(level == Level.CLOSED).astype(np.int32)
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
    return zone[: network.edge_count], zone[network.edge_count :]
