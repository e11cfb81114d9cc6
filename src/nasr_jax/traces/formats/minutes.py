"""Fixes that share a time because their seconds were dropped. The order of the rows says which came first."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from nasr_jax.traces.fixes import Fixes, apart_m, changes
from nasr_jax.traces.formats.context import Reading

_MINUTE_S = 60.0
_BATCH_FIXES = 250_000
# In a track that has seconds elsewhere, so many whole minutes in a row are no chance.
_MIN_STRETCH = 8
# In shuffled rows, time runs against the rest at almost half of the steps.
_MAX_DISORDER = 0.25
_MIN_STEPS_AGAINST = 3


def spread_over_minutes(stream: Iterable[Fixes], name: str, reading: Reading) -> Iterator[Fixes]:
    """One file's fixes, with those that have lost their seconds spread over each minute."""
    minutes = _Minutes(name, reading)
    have_seconds: set[str] = set()
    for fixes in stream:
        user, time_s = fixes.rows["user"], fixes.rows["time_s"]
        is_whole = np.rint(time_s / _MINUTE_S) * _MINUTE_S == time_s
        precise = np.flatnonzero(np.bincount(user[~is_whole]))
        have_seconds.update(fixes.users[code] for code in precise.tolist())
        is_coarse = np.array([name not in have_seconds for name in fixes.users], bool)[user]
        is_coarse |= _in_stretch(user, is_whole)
        if is_coarse.any():
            yield fixes._replace(rows=fixes.rows[~is_coarse])
            yield from minutes.add(fixes._replace(rows=fixes.rows[is_coarse]))
        else:
            yield fixes
    yield from minutes.finish()


def _in_stretch(user: NDArray[np.int32], is_whole: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which rows are among many whole minutes of their user's, as where two exports were joined."""
    order = np.argsort(user, kind="stable")
    places = np.flatnonzero(is_whole[order])
    rows = order[places]
    stretch = np.cumsum((np.diff(places, prepend=-2) > 1) | (np.diff(user[rows], prepend=-1) != 0))
    is_inside = np.zeros(len(user), bool)
    is_inside[rows] = np.bincount(stretch)[stretch] >= _MIN_STRETCH
    return is_inside


class _Minutes:
    """Spreads many rows at once. Each user's last minute is held back, as it may go on in the next rows."""

    def __init__(self, name: str, reading: Reading) -> None:
        self._name, self._reading = name, reading
        self._users: dict[str, int] = {}
        self._held: list[NDArray[np.void]] = []
        self._forwards_m = np.zeros(0)
        """For each user, how much shorter the track is with each minute's rows forwards than backwards."""
        self._steps = np.zeros(3, np.int64)
        """How often time falls, stays and rises from one row of a trip to the next."""

    def add(self, fixes: Fixes) -> Iterator[Fixes]:
        numbers = [self._users.setdefault(user, len(self._users)) for user in fixes.users]
        fixes.rows["user"] = np.array(numbers, np.int32)[fixes.rows["user"]]
        self._held.append(fixes.rows)
        if sum(map(len, self._held)) < _BATCH_FIXES:
            return
        rows = np.concatenate(self._held)
        last = np.zeros(len(self._users), np.int64)
        np.maximum.at(last, rows["user"], np.arange(len(rows)))
        latest = rows[last[rows["user"]]]
        is_open = (rows["time_s"] == latest["time_s"]) & (rows["trip"] == latest["trip"])
        self._held = [rows[is_open]]
        rows["time_s"] = self._spread(rows)
        yield Fixes(rows[~is_open], list(self._users))

    def finish(self) -> Iterator[Fixes]:
        if self._held:
            rows = np.concatenate(self._held)
            rows["time_s"] = self._spread(rows)
            yield Fixes(rows, list(self._users))

    def _spread(self, rows: NDArray[np.void]) -> NDArray[np.float64]:
        """The time of each row."""
        original = _originals(rows)
        distinct = np.flatnonzero(original == np.arange(len(rows)))
        self._count_steps(rows[distinct])
        order = distinct[np.lexsort([rows[key][distinct] for key in ("time_s", "trip", "user")])]
        ordered = rows[order]
        starts = np.flatnonzero(changes(ordered, "user", "trip", "time_s"))
        sizes = np.diff(starts, append=len(ordered))
        time_s: NDArray[np.float64] = rows["time_s"].copy()
        if sizes.max() == 1 or not self._has_order():
            return time_s

        first, last = ordered[starts], ordered[starts + sizes - 1]
        follows = ~changes(first, "user", "trip")[1:] & (np.diff(first["time_s"]) == _MINUTE_S)
        backwards = self._runs_backwards(first, last, follows)[ordered["user"]]
        minute = np.repeat(np.arange(len(starts)), sizes)
        rank = np.arange(len(ordered)) - starts[minute]
        rank = np.where(backwards, sizes[minute] - 1 - rank, rank)
        # A track's first and last minutes are seldom full, so they take the pace of the minute beside them.
        before, after = np.append(0, sizes[:-1] * follows), np.append(sizes[1:] * follows, 0)
        slots = np.where((before == 0) | (after == 0), np.maximum(sizes, before + after), sizes)
        empty_slots = np.where(before == 0, slots - sizes, 0)
        time_s[order] += _MINUTE_S * (empty_slots[minute] + rank) / slots[minute]
        self._reading.notes.setdefault(
            "minutes",
            f"Times in {self._name} have no seconds. Fixes that share a minute were spread over it, in "
            "the order of their rows.",
        )
        return time_s[original]

    def _count_steps(self, rows: NDArray[np.void]) -> None:
        rows = rows[np.lexsort((rows["trip"], rows["user"]))]
        steps = np.sign(np.diff(rows["time_s"]))[~changes(rows, "user", "trip")[1:]]
        self._steps += np.bincount(steps.astype(np.int64) + 1, minlength=3)

    def _has_order(self) -> bool:
        against = min(self._steps[0], self._steps[2])
        if against < _MIN_STEPS_AGAINST or against <= _MAX_DISORDER * self._steps.sum():
            return True
        self._reading.notes.setdefault(
            "shuffled minutes",
            f"The times in {self._name} have no seconds and its rows are in no order, so only one fix of "
            "each minute is used. Export it with seconds, or in the order of recording.",
        )
        return False

    def _runs_backwards(
        self, first: NDArray[np.void], last: NDArray[np.void], follows: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """For each user. Positions decide, as sorting a sheet newest first leaves each minute forwards."""
        gain_m = (apart_m(first[:-1], last[1:]) - apart_m(last[:-1], first[1:]))[follows]
        counted = ~np.isnan(gain_m)
        users = len(self._users)
        gains_m = np.bincount(first["user"][1:][follows][counted], gain_m[counted], users)
        self._forwards_m = np.pad(self._forwards_m, (0, users - len(self._forwards_m))) + gains_m
        otherwise = self._forwards_m.sum() or self._steps[2] - self._steps[0]
        return np.asarray(np.where(self._forwards_m == 0, otherwise, self._forwards_m) < 0)


def _originals(rows: NDArray[np.void]) -> NDArray[np.int64]:
    """For each row, the first that it repeats. Repeats get one time, and so are still known as repeats."""
    keys = ("user", "trip", "time_s", "lon", "lat")
    order = np.lexsort([rows[key] for key in keys])
    is_new = changes(rows[order], *keys)
    original = np.empty(len(rows), np.int64)
    original[order] = order[is_new][np.cumsum(is_new) - 1]
    return original
