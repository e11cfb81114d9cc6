"""The Vehicle Energy Dataset, whose rows are readings of the engine, each with the last known position."""

import re

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from nasr_jax.files.batches import Batch
from nasr_jax.traces.fixes import RAW_FIX, Fixes, changes
from nasr_jax.traces.formats.context import Reading

# Day 1 is 1 November 2017. The publisher names no zone, but only UTC puts the rush hours in their place.
_DAY_ZERO_S = 1_509_408_000
_DAY_S = 86_400
_MAX_DAYS = 10_000
# A standing car keeps a fix this often, so that its wait is not taken for a gap in the trace.
_STANDING_S = 30


def is_ved(batch: Batch) -> bool:
    """Whether a table has this data set's columns of time."""
    heading = batch.heading("time").lower()
    return "daynum" in batch and re.fullmatch(r"timestamp[\W_]*ms\W*", heading) is not None


def ved_times(batch: Batch) -> NDArray[np.float64]:
    """`DayNum` is when a row's trip began, and `Timestamp(ms)` counts from there."""
    # Milliseconds are whole numbers, so a spreadsheet's 15.100 has a mark for thousands and no decimals.
    elapsed = batch.strings("time")
    if pc.match_substring_regex(elapsed, r"^\d{1,3}([.,]\d{3})*$|^\D*$").false_count == 0:
        elapsed = pc.replace_substring_regex(elapsed, "[.,]", "")
    day, elapsed_s = batch.numbers("daynum"), batch.derived({"time": elapsed}).numbers("time") / 1000
    is_valid = (day >= 0) & (day < _MAX_DAYS) & (np.abs(elapsed_s) < _MAX_DAYS * _DAY_S)
    batch.reject(~is_valid, lambda _: "Its DayNum or Timestamp(ms) is out of range. Remove the row.")
    time_s = _DAY_ZERO_S + _DAY_S * np.where(is_valid, day, 0) + np.where(is_valid, elapsed_s, 0)
    return np.asarray(time_s.round(3))


class NewPositions:
    """Thins one table's rows to those in which the receiver gave a new position."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._last, self._last_user = np.empty(0, RAW_FIX), ""

    def of(self, fixes: Fixes) -> Fixes:
        """Those of the next batch, whose first rows may repeat the last fix of the batch before."""
        carried = self._last[: int(self._last_user in fixes.users)]
        carried["user"] = fixes.users.index(self._last_user) if len(carried) else 0
        rows = np.concatenate([carried, fixes.rows])
        order = np.lexsort([rows[key] for key in ("time_s", "trip", "user")])
        time_s, has_moved = rows["time_s"][order], changes(rows[order], "user", "trip", "lon", "lat")
        waits = (time_s - time_s[has_moved][np.cumsum(has_moved) - 1]) // _STANDING_S
        is_new = np.empty(len(rows), bool)
        is_new[order] = has_moved | (np.diff(waits, prepend=0) > 0)
        fixes = self._reading.keep(fixes, is_new[len(carried) :], "repeats the last position")
        if len(fixes.rows):
            self._last = fixes.rows[-1:].copy()
            self._last_user = fixes.users[self._last["user"][0]]
        return fixes
