"""Follows the vehicles: their driving becomes today's traffic, and their finished trips are recorded.

Positions come late and out of order, so nothing is final. A new one has its surroundings cut into trips
again, and those replace the ones that were recorded there.
"""

import json
import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.live.positions import CUTTING, read_fixes, trips_in
from nasr_jax.live.store import Store
from nasr_jax.live.today import Today
from nasr_jax.roads import ragged
from nasr_jax.routing.router import Router
from nasr_jax.traces.cutting import CutTrips
from nasr_jax.traces.loops import untangle
from nasr_jax.traces.pieces import legal_routes
from nasr_jax.traces.routes import traces_of

MAX_TRIP_POSITIONS = 10_000

# Nothing further from a position than this decides how the trip there is cut.
_REACH_MS = round(1000 * (CUTTING.max_gap_s + CUTTING.stop_s))
# The matcher is given this much of the way before the part that it is to time.
_RUN_UP_S = 30
_VEHICLES_AT_ONCE = 100
_CLOCKS_DIFFER_S = 60

_DUE = "news_ms IS NOT NULL OR (open_ms IS NOT NULL AND heard_s < ?1)"
_VEHICLE = """user, latest_ms, timed_ms,
    min(open_ms, ifnull((SELECT min(start_ms) FROM trips WHERE user = v.user AND end_ms > open_ms), open_ms)),
    heard_s < ?1 OR (SELECT ends_trip FROM positions WHERE user = v.user AND time_ms = latest_ms)"""


class _Vehicle(NamedTuple):
    user: str
    latest_ms: int
    timed_ms: int
    since_ms: int  # from where its positions are cut again
    has_ended: bool  # by its own word, or by silence


def follow_vehicles(today: Today) -> None:
    """Look at every vehicle that has reported since the last time, or has fallen silent on a trip."""
    store, router, silent_s = today.store, today.trained, time.time() - CUTTING.max_gap_s
    if not store.rows(f"SELECT 1 FROM vehicles WHERE {_DUE} LIMIT 1", silent_s):
        return
    with store.writing() as database:
        due = {user for (user,) in store.many_rows("user", f"FROM vehicles WHERE {_DUE}", silent_s)}
        database.execute(
            "UPDATE vehicles SET open_ms = min(ifnull(open_ms, news_ms), news_ms - ?), news_ms = NULL "
            "WHERE news_ms IS NOT NULL",
            (_REACH_MS,),
        )
        rows = store.many_rows(_VEHICLE, "FROM vehicles v WHERE open_ms IS NOT NULL", silent_s)
    vehicles, drives = [_Vehicle(*row) for row in rows if row[0] in due], []
    for first in range(0, len(vehicles), _VEHICLES_AT_ONCE):
        some = vehicles[first : first + _VEHICLES_AT_ONCE]
        trips = trips_in(read_fixes(store, [(each.user, each.since_ms) for each in some]))
        driven, timed_ms = _newly_driven(today, some, trips)
        _record(store, router, some, trips, timed_ms)
        drives.append(driven)
    if any(map(len, drives)):
        today.change_traffic(lambda traffic: traffic.with_drives(Trips.joined(drives)))


def _newly_driven(today: Today, vehicles: list[_Vehicle], trips: CutTrips) -> tuple[Trips, NDArray[np.int64]]:
    """The roads that were driven from end to end since the last look, and when the last of them ended."""
    timed_s = np.array([vehicle.timed_ms for vehicle in vehicles]) / 1000
    trip, fixes = ragged.owners(trips.offsets), trips.fixes
    is_needed = fixes["time_s"] >= timed_s[fixes["user"]] - _RUN_UP_S
    is_needed[:-1] |= is_needed[1:] & (trip[:-1] == trip[1:])
    sizes = np.bincount(trip[is_needed], minlength=len(trips.offsets) - 1)
    recent = CutTrips(ragged.offsets_of(sizes), fixes[is_needed]).take(np.flatnonzero(sizes > 1))
    matches = legal_routes(today.trained.matcher.follow(traces_of(recent, today.trained.dataset.network)))

    match, (start_s, end_s) = ragged.owners(matches.offsets), matches.times_s.T
    user, last_s = (recent.fixes[name][matches.fixes[match, 1] - 1] for name in ("user", "time_s"))
    # A match's first road may hold the wait before setting off, and a clock may be ahead.
    is_inner = np.diff(match, prepend=-1) == 0
    is_seen = is_inner & (end_s <= np.minimum(last_s, time.time() + _CLOCKS_DIFFER_S))
    # The same road may be timed a little differently at the next look, so its middle decides.
    is_new = is_seen & (start_s + end_s > 2 * timed_s[user])
    np.maximum.at(timed_s, user[is_new], end_s[is_new])
    # The road after the last new one goes along without a time, since it tells the turn.
    steps = np.flatnonzero(is_new | (np.roll(is_new, 1) & is_inner))
    _, starts, sizes = np.unique(match[steps], return_index=True, return_counts=True)
    driven = Trips(
        user=np.array([today.number_of(each.user) for each in vehicles], np.int32)[user[steps[starts]]],
        departure=start_s[steps[starts]].round().astype(np.int64),
        split=np.full(len(starts), Split.TRAIN, np.int8),
        offsets=ragged.offsets_of(sizes),
        edges=matches.edges[steps],
        step_s=np.where(is_new, end_s - start_s, np.nan)[steps].astype(np.float32),
    )
    return driven, np.round(1000 * timed_s).astype(np.int64)


def _record(
    store: Store, router: Router, vehicles: list[_Vehicle], trips: CutTrips, timed_ms: NDArray[np.int64]
) -> None:
    """Make the store's finished trips those that have been cut, and note what is left unfinished."""
    owners = trips.fixes["user"][trips.offsets[:-1]]
    spans_ms = np.round(1000 * trips.fixes["time_s"][[trips.offsets[:-1], trips.offsets[1:] - 1]]).T
    changes: list[tuple[str, tuple[object, ...]]] = []
    for number, (user, latest_ms, _, since_ms, has_ended) in enumerate(vehicles):
        own = np.flatnonzero(owners == number).tolist()
        found = {(int(spans_ms[trip, 0]), int(spans_ms[trip, 1])): trip for trip in own}
        start_ms, end_ms = max(found, default=(since_ms, since_ms))
        open_ms = None if has_ended else max(end_ms, latest_ms - _REACH_MS)
        if found and not has_ended and latest_ms - end_ms < 1000 * CUTTING.stop_s:
            open_ms, trip = start_ms, found.pop((start_ms, end_ms))
            if trips.offsets[trip + 1] - trips.offsets[trip] >= MAX_TRIP_POSITIONS:
                changes.append(
                    ("UPDATE positions SET ends_trip = 1 WHERE user = ? AND time_ms = ?", (user, end_ms))
                )
        values = (open_ms, int(timed_ms[number]), user)
        changes.append(("UPDATE vehicles SET open_ms = ?, timed_ms = ? WHERE user = ?", values))
        recorded = store.rows(
            "SELECT start_ms, end_ms FROM trips WHERE user = ? AND start_ms >= ?", user, since_ms
        )
        for span in set(recorded) - set(found):
            changes.append(("DELETE FROM trips WHERE user = ? AND start_ms = ?", (user, span[0])))
        for span in sorted(set(found) - set(recorded)):
            if routes := _routes(router, trips.take(np.array([found[span]]))):
                # The driver may have been forgotten meanwhile.
                insert = "INSERT INTO trips SELECT NULL, user, ?, ?, ? FROM vehicles WHERE user = ?"
                changes.append((insert, (*span, json.dumps(routes), user)))
    with store.writing() as database:
        for statement, arguments in changes:
            database.execute(statement, arguments)
        if any(not statement.startswith("UPDATE") for statement, _ in changes):
            store.changed("trips")


def _routes(router: Router, trip: CutTrips) -> list[dict[str, object]]:
    """A trip's routes as `prepare` would keep them, in the form that `with_history` takes."""
    network = router.dataset.network
    traces = traces_of(trip, network)
    matches = legal_routes(router.matcher.follow(traces))
    journeys = untangle(network, traces, matches, spur_m=CUTTING.spur_m)
    return [
        {
            "nodes": network.node_ids[network.nodes_along(matches.edges[steps])].tolist(),
            "departure": round(max(matches.times_s[steps[0], 0], traces.time_s[0])),
        }
        for steps, fix_count in zip(
            np.split(journeys.steps, journeys.offsets[1:]), journeys.fix_count, strict=False
        )
        if fix_count >= CUTTING.min_fixes and len(steps) + 1 >= CUTTING.min_nodes
    ]
