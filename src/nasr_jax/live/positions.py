"""Vehicles' positions: as they are reported, stored, and read back as trips."""

import math
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.errors import InputError
from nasr_jax.files.times import parse_time
from nasr_jax.files.values import parse_number, shown, user_name
from nasr_jax.live.store import LimitError, Store
from nasr_jax.traces.cutting import CutTrips, cut_trips
from nasr_jax.traces.fixes import make_fixes
from nasr_jax.traces.settings import CutSettings

MAX_POSITIONS = 5000
"""In one report."""
CUTTING = CutSettings(marked_stop_s=CutSettings().stop_s)
"""A trip ends where `prepare` would end one that has no id."""

_PER_DEGREE = 10_000_000
_LONGEST_NAME = 100
_MOST_AHEAD_S = 86_400
_ACTIVE_S = 60
_BURST_S = 20


@dataclass(frozen=True)
class Limits:
    """What a server takes from its vehicles."""

    vehicles: int = 2000
    """That have reported within a minute."""
    positions_per_s: float = 1000
    keep_days: float = 3


class Position(NamedTuple):
    """A row of the table `positions`."""

    user: str
    time_ms: int
    lon: int
    lat: int
    ends_trip: bool


def read_positions(given: object, timezone: str) -> list[Position]:
    """Check a report. Keys that it does not need, such as a speed, are passed over."""
    items = [given] if isinstance(given, dict) else given
    if not isinstance(items, list):
        raise InputError('The body is not a list. Send [{"user": ..., "lat": ..., "lon": ..., "time": ...}].')
    if len(items) > MAX_POSITIONS:
        raise InputError(f"There are {len(items):,} positions. Send at most {MAX_POSITIONS:,} at a time.")
    positions = []
    for number, item in enumerate(items):
        try:
            positions.append(_position(item, timezone))
        except InputError as error:
            raise InputError(f"Position {number} cannot be read, so none was taken: {error}") from None
    return positions


def add_positions(store: Store, reports: Sequence[list[Position]], limits: Limits) -> list[int | LimitError]:
    """Store several reports in one transaction, each whole or not at all. Gives how many of each were new."""
    results: list[int | LimitError] = []
    with store.writing() as database:
        now_s = time.time()
        active = active_vehicles(store)
        most = max(_BURST_S * limits.positions_per_s, MAX_POSITIONS)
        allowance, since_s = store.fact("allowance") or (most, now_s)
        allowance = min(most, allowance + max(now_s - since_s, 0) * limits.positions_per_s)
        for report in reports:
            try:
                if len(report) > allowance:
                    raise LimitError(
                        f"Positions come faster than {limits.positions_per_s:,g} a second, so none of these "
                        "was taken. Send them again later, or raise --max-positions.",
                        retry_s=(len(report) - allowance) / limits.positions_per_s,
                    )
                active += _newcomers(store, report, now_s, limits.vehicles - active)
            except LimitError as error:
                results.append(error)
                continue
            allowance -= len(report)
            results.append(_insert(database, report, now_s))
        store.note("allowance", (allowance, now_s))
    return results


def active_vehicles(store: Store) -> int:
    """How many count towards the limit."""
    return int(store.value("SELECT count(*) FROM vehicles WHERE heard_s > ?", time.time() - _ACTIVE_S))


def read_fixes(store: Store, since_ms: Iterable[tuple[str, int]]) -> NDArray[np.void]:
    """Each of some users' positions from a time on, as `RAW_FIX`. They are numbered in the order given.

    The field `trip` counts the positions that were said to end one, so it is never 0, which is no trip.
    """
    parts = [make_fixes([], np.empty(0), [], []).rows]
    for number, user_since in enumerate(since_ms):
        time_ms, lon, lat, ends = _columns(store, "user = ? AND time_ms >= ?", *user_since)
        trip = 1 + np.cumsum(ends) - ends
        parts.append(make_fixes([], time_ms / 1000, lon, lat, user=number, trip=trip).rows)
    return np.concatenate(parts)


def trips_in(fixes: NDArray[np.void]) -> CutTrips:
    """Those among some `read_fixes`, by user and then by time."""
    return cut_trips(fixes, CUTTING, Counter())


def finished_trips(store: Store) -> Any:
    """The positions of the finished trips as an Arrow table, which `update` takes as traces."""
    import pyarrow as pa

    tables = []
    for user, start_ms, end_ms in store.many_rows("user, start_ms, end_ms", "FROM trips"):
        time_ms, lon, lat, _ = _columns(store, "user = ? AND time_ms BETWEEN ? AND ?", user, start_ms, end_ms)
        named = {"user": user, "trip": str(start_ms)}
        columns = {name: pa.repeat(text, len(lon)) for name, text in named.items()}
        moments = pa.array(time_ms, pa.timestamp("ms", "UTC"))
        tables.append(pa.table(columns | {"time": moments, "lat": lat, "lon": lon}))
    return pa.concat_tables(tables) if tables else None


def expire_positions(store: Store, limits: Limits) -> None:
    """Delete what lies too long before each vehicle's latest position, and the vehicles that fell silent."""
    keep_s = 86_400 * limits.keep_days
    for user, heard_s, latest_ms in store.many_rows("user, heard_s, latest_ms", "FROM vehicles"):
        before = (user, math.inf if heard_s < time.time() - keep_s else latest_ms - 1000 * keep_s)
        with store.writing() as database:
            if database.execute("DELETE FROM trips WHERE user = ? AND start_ms < ?", before).rowcount:
                store.changed("trips")
            if gone := database.execute(
                "DELETE FROM positions WHERE user = ? AND time_ms < ?", before
            ).rowcount:
                database.execute("UPDATE vehicles SET positions = positions - ? WHERE user = ?", (gone, user))
                database.execute("DELETE FROM vehicles WHERE user = ? AND NOT positions", (user,))


def _position(item: object, timezone: str) -> Position:
    if not isinstance(item, dict) or any(item.get(key) is None for key in ("user", "lat", "lon", "time")):
        raise InputError("Give it a user, a lat, a lon and a time.")
    user = user_name(str(item["user"])) if type(item["user"]) in (str, int, float) else ""
    if not (0 < len(user) <= _LONGEST_NAME and user.isprintable()):
        raise InputError(f"Give a name of 1 to {_LONGEST_NAME} printable characters as the user.")
    lat, lon = (
        value if type(value) is float else parse_number(str(value)) for value in (item["lat"], item["lon"])
    )
    if not (abs(lat) <= 90 and abs(lon) <= 180):
        raise InputError("Give a lat from -90 to 90 and a lon from -180 to 180.")
    time_s = parse_time(item["time"] if type(item["time"]) in (int, float) else str(item["time"]), timezone)
    if time_s > time.time() + _MOST_AHEAD_S:
        raise InputError(f"The time {shown(item['time'])} is over a day ahead. Set the device's clock.")
    if item.get("end") not in (None, True, False):
        raise InputError("Give true or false as end.")
    degrees = round(lon * _PER_DEGREE), round(lat * _PER_DEGREE)
    return Position(user, round(1000 * time_s), *degrees, bool(item.get("end")))


def _newcomers(store: Store, report: list[Position], now_s: float, room: int) -> int:
    """How many of a report's vehicles were not active."""
    query = "SELECT 1 FROM vehicles WHERE user = ? AND heard_s > ?"
    count = sum(not store.rows(query, user, now_s - _ACTIVE_S) for user in {each.user for each in report})
    if count > max(room, 0):
        raise LimitError(
            "Too many vehicles have reported in the last minute, so none of these positions was taken. "
            "Send them again later, or raise --max-vehicles.",
            retry_s=_ACTIVE_S,
        )
    return count


def _insert(database: Any, report: list[Position], now_s: float) -> int:
    added = 0
    for position in report:
        is_new = database.execute("INSERT OR IGNORE INTO positions VALUES (?, ?, ?, ?, ?)", position).rowcount
        if is_new:
            database.execute(
                """INSERT INTO vehicles (user, heard_s, latest_ms, positions, news_ms)
                VALUES (?1, ?2, ?3, 1, ?3)
                ON CONFLICT (user) DO UPDATE SET heard_s = ?2, latest_ms = max(latest_ms, ?3),
                positions = positions + 1, news_ms = min(ifnull(news_ms, ?3), ?3)""",
                (position.user, now_s, position.time_ms),
            )
        added += is_new
    return added


def _columns(store: Store, condition: str, *values: object) -> tuple[NDArray[Any], ...]:
    """The times, degrees and ends of some positions, in order of time. Text is the quickest way out."""
    text = store.value(
        f"SELECT group_concat(time_ms || ',' || lon || ',' || lat || ',' || ends_trip) "
        f"FROM positions WHERE {condition}",
        *values,
    )
    rows = np.fromstring(text or "", np.int64, sep=",").reshape(-1, 4)
    time_ms, lon, lat, ends = rows[rows[:, 0].argsort()].T
    return time_ms, lon / _PER_DEGREE, lat / _PER_DEGREE, ends
