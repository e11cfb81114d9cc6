"""The training trips, indexed so that those which ran along a query's lattice are quick to find."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined, kernel, uncounted
from nasr_jax.datasets.trips import Trips, local_time
from nasr_jax.guide.lattice import Lattice
from nasr_jax.guide.query import NO_EDGES, NO_TRIP, OUTSIDE, GuideQuery, Scratch
from nasr_jax.roads import ragged
from nasr_jax.roads.ends import NOT_FOUND, find_end_edge, to_point_m
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.turns import TurnGraph

_LEVELS, _FEWEST_LEVELS, _MOST_LEVELS = 12, 2, 255
# Being the driver's own, or starting or stopping where the query does, multiplies a trip's levels by this.
_PRIORITY = 3
_LATEST_OWN, _LATEST_AT_AN_END = 1000, 200


class Listing(NamedTuple):
    """For each key some trips, latest first."""

    offsets: NDArray[np.int64]  # [keys + 1]
    trips: NDArray[np.int32]


class Voters(NamedTuple):
    """Trips as their votes are weighed."""

    offsets: NDArray[np.int64]  # [trips + 1]
    edges: NDArray[np.int32]  # [steps]
    about: NDArray[np.float32]  # [trips, 4]: user, hour, 1 at a weekend, and the share that left earlier

    def joined(self, later: "Voters") -> "Voters":
        """These trips, and then others."""
        offsets = np.append(self.offsets, self.offsets[-1] + later.offsets[1:])
        return Voters(offsets, np.append(self.edges, later.edges), np.vstack([self.about, later.about]))


def voters_of(trips: Trips, timezone: str, lateness: NDArray[np.floating]) -> Voters:
    """`lateness` is the share of the training trips that left before each."""
    weekday, hour = local_time(trips.departure, timezone)
    about = np.stack([trips.user, hour, weekday >= 5, lateness], 1, dtype=np.float32)
    return Voters(trips.offsets, trips.edges, about)


class Changes(NamedTuple):
    """How a query's precedents differ from the index, which is never rebuilt for them."""

    added: Voters = Voters(np.zeros(1, np.int64), NO_EDGES, np.empty((0, 4), np.float32))
    removed: NDArray[np.int32] = NO_EDGES  # trips of the index


class Precedents(NamedTuple):
    """The training trips."""

    trips: Voters
    ends: NDArray[np.float32]  # [edges, 2]: how many start on each edge, and how many stop
    by_edge: Listing
    by_user: Listing
    by_start: Listing
    by_stop: Listing


def index_trips(graph: TurnGraph, trips: Trips, user_count: int, timezone: str, pool: int) -> Precedents:
    """List the latest `pool` trips."""
    by_time = np.argsort(trips.departure, kind="stable")
    lateness = np.searchsorted(trips.departure[by_time], trips.departure) / max(len(trips), 1)
    latest_first = by_time[::-1][:pool].astype(np.int32)
    pooled = trips.take(latest_first)
    ends = trips.edges[trips.offsets[:-1]], trips.edges[trips.offsets[1:] - 1]

    def listing(keys: NDArray[np.int32], key_count: int, trip: NDArray[np.int32] = latest_first) -> Listing:
        offsets = ragged.offsets_of(np.bincount(keys, minlength=key_count))
        return Listing(offsets, _sorted_by(keys, offsets, trip))

    return Precedents(
        voters_of(trips, timezone, lateness),
        np.stack([np.bincount(edges, minlength=len(graph.edge_to)) for edges in ends], 1).astype(np.float32),
        listing(pooled.edges, len(graph.edge_to), np.repeat(latest_first, pooled.sizes)),
        listing(pooled.user, user_count),
        listing(graph.edge_from[ends[0][latest_first]], len(graph.xy)),
        listing(graph.edge_to[ends[1][latest_first]], len(graph.xy)),
    )


@kernel
def _sorted_by(
    keys: NDArray[np.int32], offsets: NDArray[np.int64], trips: NDArray[np.int32]
) -> NDArray[np.int32]:
    """A counting sort, since a router sorts millions of steps each time that it starts."""
    free, listed = offsets.copy(), np.empty_like(trips)
    for position, key in enumerate(keys):
        listed[free[key]] = trips[position]
        free[key] += 1
    return listed


@kernel
def progress_along(graph: TurnGraph, lattice: Lattice, query: GuideQuery) -> NDArray[np.float32]:
    """How far the start and the end of each vertex's edge are on the way, from 0 to 1, as the crow flies."""
    progress = np.zeros((len(lattice.edge), 2), np.float32)
    (_, source, starts), (_, destination, stops) = query.source, query.destination
    for vertex in range(1, len(progress)):
        edge = lattice.edge[vertex]
        for end, node in enumerate((graph.edge_from[edge], graph.edge_to[edge])):
            behind_m = to_point_m(graph.xy, node, source)
            ahead_m = to_point_m(graph.xy, node, destination)
            progress[vertex, end] = behind_m / max(behind_m + ahead_m, 1)
        if len(starts) and find_end_edge(starts, edge) != NOT_FOUND:
            progress[vertex, 0] = 0
        if lattice.arrives[vertex] and len(stops):
            progress[vertex, 1] = 1
    return progress


@inlined
def _latest(listing: Listing, key: int, count: int) -> NDArray[np.int32]:
    return listing.trips[listing.offsets[key] : listing.offsets[key + 1]][:count]


@uncounted
def _favour(listing: Listing, key: int, latest: int, levels: NDArray[np.uint8]) -> None:
    for trip in _latest(listing, key, latest):
        levels[trip] = min(_PRIORITY * levels[trip], _MOST_LEVELS)


@uncounted
def _favour_ends(
    graph: TurnGraph, precedents: Precedents, query: GuideQuery, levels: NDArray[np.uint8]
) -> None:
    """Those that start or stop at the same junction or on the same road, or came the same way."""
    (source, _, starts), (destination, _, stops), so_far = query.source, query.destination, query.so_far
    offsets, edges, _ = precedents.trips
    if len(so_far):
        for edge in (so_far[-1], so_far[len(so_far) // 2]):
            _favour(precedents.by_edge, edge, _LATEST_OWN, levels)
    elif len(starts):
        for end_edge in starts:
            for trip in _latest(precedents.by_start, graph.edge_from[end_edge["edge"]], _LATEST_AT_AN_END):
                if edges[offsets[trip]] == end_edge["edge"] and end_edge["linked"] == NO_EDGE:
                    levels[trip] = min(_PRIORITY * levels[trip], _MOST_LEVELS)
    else:
        _favour(precedents.by_start, source, _LATEST_AT_AN_END, levels)
    if len(stops):
        for end_edge in stops:
            for trip in _latest(precedents.by_stop, graph.edge_to[end_edge["edge"]], _LATEST_AT_AN_END):
                if edges[offsets[trip + 1] - 1] == end_edge["edge"] and end_edge["linked"] == NO_EDGE:
                    levels[trip] = min(_PRIORITY * levels[trip], _MOST_LEVELS)
    else:
        _favour(precedents.by_stop, destination, _LATEST_AT_AN_END, levels)


@kernel
def choose_voters(
    graph: TurnGraph,
    precedents: Precedents,
    lattice: Lattice,
    progress: NDArray[np.float32],
    query: GuideQuery,
    removed: NDArray[np.int32],
    limit: int,
    scratch: Scratch,
) -> tuple[NDArray[np.int32], float]:
    """Up to `limit` trips that drove most of the way, and the least share of it that was enough.

    The way is cut into levels. Only the edges that cross one are looked at, which is a small part of them.
    """
    levels, touched, count = scratch.levels, scratch.reached_trips, 0
    offsets, trips = precedents.by_edge
    for vertex in range(1, len(progress)):
        crossed = int(_LEVELS * progress[vertex, 1] + 0.5) - int(_LEVELS * progress[vertex, 0] + 0.5)
        if crossed > 0:
            for trip in trips[offsets[lattice.edge[vertex]] : offsets[lattice.edge[vertex] + 1]]:
                # Unsigned indices spare the check for negative ones.
                before = levels[np.uint32(trip)]
                touched[np.uint32(count)], count = trip, count + (before == 0)
                levels[np.uint32(trip)] = min(before + crossed, _MOST_LEVELS)
    if query.excluded != NO_TRIP:
        levels[query.excluded] = 0
    for trip in removed:
        levels[trip] = 0
    if 0 <= query.user < len(precedents.by_user.offsets) - 1:
        _favour(precedents.by_user, query.user, _LATEST_OWN, levels)
    _favour_ends(graph, precedents, query, levels)

    with_level = np.zeros(_MOST_LEVELS + 1, np.int64)
    for trip in touched[:count]:
        with_level[levels[np.uint32(trip)]] += 1
    least, room = _MOST_LEVELS, limit
    while least > _FEWEST_LEVELS and with_level[least] < room:
        room, least = room - with_level[least], least - 1
    voters, chosen = np.empty(limit, np.int32), 0
    for trip in touched[:count]:
        level, levels[np.uint32(trip)] = levels[np.uint32(trip)], 0
        if level >= least and (level > least or room > 0):
            voters[chosen], chosen, room = trip, chosen + 1, room - (level == least)
    return voters[:chosen], min(least / _LEVELS, 1.0)


@kernel
def choose_added(
    added: Voters, progress: NDArray[np.float32], vertex_of: NDArray[np.int32]
) -> NDArray[np.int32]:
    """Those of a driver's latest added trips that drove some of the way."""
    voters, count = np.empty(len(added.about), np.int32), 0
    for trip in range(max(0, len(voters) - _LATEST_OWN), len(voters)):
        span = 0.0
        for edge in added.edges[added.offsets[trip] : added.offsets[trip + 1]]:
            if vertex_of[edge] != OUTSIDE:
                span += max(progress[vertex_of[edge], 1] - progress[vertex_of[edge], 0], 0)
        voters[count], count = trip, count + (span * _LEVELS >= _FEWEST_LEVELS)
    return voters[:count]
