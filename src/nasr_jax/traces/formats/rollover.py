"""Dates that are 1,024 weeks off, because GPS counts weeks in ten bits and old receivers start again at 0."""

import pickle
import time
from collections import Counter
from collections.abc import Iterator
from datetime import date, timedelta
from typing import IO

import numpy as np
from numpy.typing import NDArray

from nasr_jax.traces.fixes import Fixes
from nasr_jax.traces.formats.context import Reading

_DAY_S = 86_400
_ROLLOVER_WEEKS = 1024
_ROLLOVER_DAYS = 7 * _ROLLOVER_WEEKS
# A receiver that has no date yet shows 6 January 1980, when GPS began, or 1970.
_FIRST_GPS_DAY = 3657
# Days with fixes belong to one period of recording unless a longer gap parts them.
_GAP_DAYS = 365
# A corrected period must come this close to another.
_NEAR_DAYS = 180


class Rollovers:
    """Holds back the fixes whose dates are doubtful, in a scratch file, until all the others are known."""

    def __init__(self, reading: Reading, scratch: IO[bytes]) -> None:
        self._reading, self._scratch = reading, scratch
        # Two days allow for any time zone.
        self._last_day = int(time.time() // _DAY_S) + 2
        self._first_day = self._last_day - _ROLLOVER_DAYS
        self._counts: Counter[int] = Counter()
        self._files: dict[int, str] = {}
        self._held = 0

    def plausible(self, fixes: Fixes, file: str) -> Fixes:
        """Those of a file's fixes that are neither in the future nor over 1,024 weeks old."""
        day = _days(fixes)
        numbers, counts = np.unique(day, return_counts=True)
        for number, count in zip(numbers.tolist(), counts.tolist(), strict=True):
            self._counts[number] += count
            self._files.setdefault(number, file)
        is_doubtful = (day < self._first_day) | (day > self._last_day)
        if not is_doubtful.any():
            return fixes
        pickle.dump(fixes._replace(rows=fixes.rows[is_doubtful]), self._scratch)
        self._held += 1
        return fixes._replace(rows=fixes.rows[~is_doubtful])

    def held_back(self) -> Iterator[Fixes]:
        """The other fixes, with a period moved by whole rollovers if that brings it next to another."""
        days = np.array(sorted(self._counts))
        periods = [part.tolist() for part in np.split(days, np.flatnonzero(np.diff(days) > _GAP_DAYS) + 1)]
        shifts_s = np.array([self._shift_days(period, periods) * _DAY_S for period in periods])
        first_days = [period[0] for period in periods]
        self._scratch.seek(0)
        for _ in range(self._held):
            fixes: Fixes = pickle.load(self._scratch)
            fixes.rows["time_s"] += shifts_s[np.searchsorted(first_days, _days(fixes), "right") - 1]
            yield fixes

    def _shift_days(self, period: list[int], periods: list[list[int]]) -> int:
        """How far to move a period. A note says what was done, or what is left in doubt."""
        is_old, is_future = period[-1] < self._first_day, period[0] > self._last_day
        turns = (2, 1) if is_old and period[-1] > _FIRST_GPS_DAY + 1 else (-1,) if is_future else ()
        for turn in turns:
            start, end = period[0] + turn * _ROLLOVER_DAYS, period[-1] + turn * _ROLLOVER_DAYS
            if end <= self._last_day and any(
                start - _NEAR_DAYS <= other[-1] and other[0] <= end + _NEAR_DAYS for other in periods
            ):
                self._note(
                    period,
                    f"They were moved by {abs(turn) * _ROLLOVER_WEEKS:,} weeks, so the first is on "
                    f"{_date(start)}, near other trips. The receiver's GPS week number has rolled over.",
                )
                return turn * _ROLLOVER_DAYS
        if doubtful := [day for day in period if is_old or day > self._last_day]:
            self._note(
                doubtful,
                "That is implausible, but no other trips show a better date, so they were left as they are. "
                "Check the receiver's clock: a GPS week rollover puts it 1,024 weeks back.",
            )
        return 0

    def _note(self, days: list[int], outcome: str) -> None:
        count, file = sum(self._counts[day] for day in days), self._files[days[0]]
        dates = " to ".join(dict.fromkeys(_date(day) for day in (days[0], days[-1])))
        self._reading.notes[dates] = f"{count:,} fixes are dated {dates}, the first in {file}. {outcome}"


def _days(fixes: Fixes) -> NDArray[np.int64]:
    return np.asarray(np.floor(fixes.rows["time_s"] / _DAY_S), np.int64)


def _date(day: int) -> str:
    return str(date(1970, 1, 1) + timedelta(day))
