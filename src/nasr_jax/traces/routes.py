"""From stored fixes to loop-free routes with times, on every core."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import in_threads
from nasr_jax.errors import InputError
from nasr_jax.progress import progress
from nasr_jax.roads import ragged
from nasr_jax.roads.network import NO_EDGE, RoadNetwork
from nasr_jax.traces.cutting import CutTrips, cut_trips
from nasr_jax.traces.diagnosis import is_outside
from nasr_jax.traces.fixes import FixStore
from nasr_jax.traces.loops import untangle
from nasr_jax.traces.matching import Matcher, Matches, Outcome, Traces
from nasr_jax.traces.pieces import Bridge, Pieces, legal_routes
from nasr_jax.traces.settings import CutSettings, MatchSettings

MAX_TRIP_FIXES = 500_000
"""The matcher holds a trip's candidates in memory. This is almost six days of one fix a second."""
LONG_TRIP_FIXES = 10
OUTSIDE = "outside the network's area"

NO_ROAD = -2
"""As the `before` of an illegal move: its edge is part of the way round a road that the map lacks."""
ILLEGAL_MOVE = np.dtype(
    [
        ("departure", np.int64),  # of the trip, in Unix seconds
        ("user", np.int32),
        ("before", np.int32),  # the edge that a banned turn leaves, or `NO_EDGE` for a drive the wrong way
        ("edge", np.int32),
    ]
)

END_FIXES = np.dtype([("time_s", np.float64, 2), ("lon", np.float64, 2), ("lat", np.float64, 2)])
"""A trip's first and last fix. If it was cut into several routes, the last has them and the others NaN."""

_CHUNK_FIXES = 20_000
_DISTANCE_BINS = 1001


class TimedRoutes(NamedTuple):
    """Routes, in no particular order."""

    user: NDArray[np.int32]  # [routes], into the store's users
    departure_s: NDArray[np.float64]  # [routes]
    sizes: NDArray[np.int64]  # [routes]
    edges: NDArray[np.int32]  # [steps]
    step_s: NDArray[np.float32]  # [steps]
    end_fixes: NDArray[np.void]  # [routes] of `END_FIXES`
    trip: NDArray[np.int64]  # [routes], as in the fixes
    illegal_moves: NDArray[np.void]  # of `ILLEGAL_MOVE`, which were cut out of the routes


@dataclass
class Tally:
    """What became of fixes, trips and routes."""

    dropped_fixes: Counter[str] = field(default_factory=Counter)
    dropped_trips: Counter[str] = field(default_factory=Counter)
    dropped_routes: Counter[str] = field(default_factory=Counter)
    events: Counter[str] = field(default_factory=Counter)
    distance_counts: NDArray[np.int64] = field(default_factory=lambda: np.zeros(_DISTANCE_BINS, np.int64))
    """Matched fixes by their whole metres from the road."""

    def add(self, other: "Tally") -> None:
        """Count another tally into this one."""
        for name, counts in vars(other).items():
            setattr(self, name, getattr(self, name) + counts)


def find_routes(
    store: FixStore, network: RoadNetwork, cutting: CutSettings, matching: MatchSettings
) -> tuple[TimedRoutes, Tally]:
    """Clean, cut, match and untangle all the fixes of a store."""
    matcher, before_matching, tally = Matcher(network, matching), Tally(), Tally()
    empty = CutTrips(np.zeros(1, np.int64), next(store.shelves())[:0])
    # This also compiles the loops, and fills the network's caches, before threads compete for them.
    found = [_match_chunk(empty, matcher, cutting)[0]]
    chunks = trip_chunks(store, cutting, before_matching)
    for routes, counts in in_threads(lambda trips: _match_chunk(trips, matcher, cutting), chunks):
        found.append(routes)
        tally.add(counts)
    tally.add(before_matching)
    return TimedRoutes(*map(np.concatenate, zip(*found, strict=True))), tally


def trip_chunks(store: FixStore, cutting: CutSettings, tally: Tally) -> Iterator[CutTrips]:
    """Yield the trips that are worth matching, each user's by departure, in portions for the threads."""
    with progress("Matching", len(store)) as advance:
        for shelf in store.shelves():
            trips = cut_trips(shelf, cutting, tally.dropped_fixes)
            first = trips.fixes[trips.offsets[:-1]]
            trips = trips.take(np.lexsort((first["time_s"], first["user"])))
            sizes = np.diff(trips.offsets)
            if sizes.max(initial=0) > MAX_TRIP_FIXES:
                user = store.users[trips.fixes["user"][trips.offsets[sizes.argmax()]]]
                raise InputError(
                    f"The user {user!r} has a trip of {sizes.max():,} fixes, and the limit is "
                    f"{MAX_TRIP_FIXES:,}. Name a column of trip ids with --trip-column, or thin the fixes."
                )
            short = sizes < cutting.min_fixes
            tally.events["trips"] += len(sizes)
            tally.dropped_trips[f"under {cutting.min_fixes} fixes"] += int(short.sum())
            tally.dropped_fixes[f"in a trip of under {cutting.min_fixes} fixes"] += int(sizes[short].sum())
            chunk = np.cumsum(sizes[~short]) // _CHUNK_FIXES
            portions = np.split(np.flatnonzero(~short), np.flatnonzero(np.diff(chunk)) + 1)
            for portion in portions:
                yield trips.take(portion)
                advance(len(shelf) / len(portions))


def traces_of(trips: CutTrips, network: RoadNetwork) -> Traces:
    """Trips as the matcher takes them."""
    fixes = trips.fixes
    return Traces(trips.offsets, network.plane.project(fixes["lon"], fixes["lat"]), fixes["time_s"].copy())


def _match_chunk(trips: CutTrips, matcher: Matcher, cutting: CutSettings) -> tuple[TimedRoutes, Tally]:
    fixes, network = trips.fixes, matcher.network
    traces = traces_of(trips, network)
    pieces = matcher.follow(traces)
    matches = legal_routes(pieces)
    journeys = untangle(network, traces, matches, spur_m=cutting.spur_m)
    few_fixes = journeys.fix_count < cutting.min_fixes
    few_nodes = ~few_fixes & (np.diff(journeys.offsets) + 1 < cutting.min_nodes)
    kept = np.flatnonzero(~few_fixes & ~few_nodes)
    offsets, positions = ragged.select(journeys.offsets, kept)
    steps, match_trip = journeys.steps[positions], ragged.owners(trips.offsets)[matches.fixes[:, 0]]
    trip = match_trip[journeys.match[kept]]
    routes = TimedRoutes(
        user=fixes["user"][trips.offsets[trip]],
        # The first node may lie behind the first fix, and its time is then a guess.
        departure_s=np.maximum(matches.times_s[steps[offsets[:-1]], 0], traces.time_s[trips.offsets[trip]]),
        sizes=np.diff(offsets),
        edges=matches.edges[steps],
        step_s=np.diff(matches.times_s[steps])[:, 0].astype(np.float32),
        end_fixes=_end_fixes(trips, trip),
        trip=fixes["trip"][trips.offsets[trip]],
        illegal_moves=_illegal_moves(trips, pieces),
    )
    tally = _tally_matches(network, traces, matches, match_trip, trip)
    tally.dropped_routes[f"under {cutting.min_fixes} fixes"] = int(few_fixes.sum())
    tally.dropped_routes[f"under {cutting.min_nodes} nodes"] = int(few_nodes.sum())
    _tally_pieces(tally, traces, pieces, match_trip)
    tally.events.update(loops=len(journeys.match) - len(np.unique(journeys.match)), spurs=journeys.spur_count)
    return routes, tally


def _end_fixes(trips: CutTrips, route_trip: NDArray[np.int32]) -> NDArray[np.void]:
    end_fixes = np.full(len(route_trip), np.nan, END_FIXES)
    last = np.flatnonzero(np.diff(route_trip, append=-1))
    ends = np.stack([trips.offsets[route_trip[last]], trips.offsets[route_trip[last] + 1] - 1], 1)
    for name in ("time_s", "lon", "lat"):
        end_fixes[name][last] = trips.fixes[name][ends]
    return end_fixes


def _illegal_moves(trips: CutTrips, pieces: Pieces) -> NDArray[np.void]:
    edge, bridge = pieces.steps["edge"], pieces.steps["bridge"]
    steps = np.flatnonzero(bridge)
    first = trips.fixes[trips.offsets[pieces.traces(trips.offsets)[ragged.owners(pieces.offsets)[steps]]]]
    rows = np.empty(len(steps), ILLEGAL_MOVE)
    rows["departure"], rows["user"], rows["edge"] = first["time_s"], first["user"], edge[steps]
    rows["before"] = np.where(bridge[steps] == Bridge.BANNED_TURN, edge[steps - 1], NO_EDGE)
    rows["before"][bridge[steps] & Bridge.MISSING_ROAD > 0] = NO_ROAD
    return rows


def _tally_pieces(tally: Tally, traces: Traces, pieces: Pieces, match_trip: NDArray[np.int32]) -> None:
    trace, count = pieces.traces(traces.offsets), len(traces.offsets) - 1
    sizes, match_sizes = np.bincount(trace, minlength=count), np.bincount(match_trip, minlength=count)
    is_bridged = np.bincount(trace[ragged.owners(pieces.offsets)], pieces.steps["bridge"], count) > 0
    tally.events.update(
        offered_trips=count,
        whole_trips=int((sizes == 1).sum()),
        whole_legal_trips=int(((sizes == 1) & ~is_bridged).sum()),
        breaks=int(np.maximum(sizes - 1, 0).sum()),
        bridges=int(np.maximum(match_sizes - sizes, 0).sum()),
    )


def _tally_matches(
    network: RoadNetwork,
    traces: Traces,
    matches: Matches,
    match_trip: NDArray[np.int32],
    route_trip: NDArray[np.int32],
) -> Tally:
    is_long = np.diff(traces.offsets) >= LONG_TRIP_FIXES
    has_match, has_route = (np.isin(np.arange(len(is_long)), trips) for trips in (match_trip, route_trip))
    outcomes = np.bincount(matches.outcome, minlength=len(Outcome)).tolist()
    outside = int(is_outside(network, traces.xy[matches.outcome == Outcome.NO_ROAD]).sum())
    distance_m = matches.distance_m[~np.isnan(matches.distance_m)].astype(np.int64)

    tally = Tally(distance_counts=np.bincount(distance_m, minlength=_DISTANCE_BINS))
    tally.dropped_fixes[OUTSIDE] = outside
    tally.dropped_fixes["no road near"] = outcomes[Outcome.NO_ROAD] - outside
    tally.dropped_fixes["no path leads there"] = outcomes[Outcome.NO_PATH]
    tally.dropped_fixes["on a bridged stretch"] = outcomes[Outcome.BRIDGED]
    tally.dropped_trips["not matched"] = int((~has_match).sum())
    tally.dropped_trips["too short a route"] = int((has_match & ~has_route).sum())
    tally.events.update(
        offered_fixes=len(traces.time_s),
        matched_fixes=outcomes[Outcome.MATCHED],
        long_trips=int(is_long.sum()),
        matched_long_trips=int((is_long & has_route).sum()),
    )
    return tally
