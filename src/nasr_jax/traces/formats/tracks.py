"""Fixes that a reader finds one at a time, gathered into batches."""

from collections.abc import Iterator

import numpy as np

from nasr_jax.traces.fixes import NO_TRIP, NOT_A_CAB, RAW_FIX, Fixes, trip_key

_BATCH_FIXES = 50_000


class Track:
    """One user's fixes."""

    def __init__(self, user: str) -> None:
        self.trip = NO_TRIP
        """What the next fix is given."""
        self._user = user
        self._rows: list[tuple[float, ...]] = []
        self._is_starting = False

    def start_trip(self) -> None:
        """Begin a trip that is known by its first fix, so that one exported twice is removed as repeated."""
        self.trip, self._is_starting = NO_TRIP, True

    def add(self, time_s: float, lon: float, lat: float) -> None:
        """Add a fix."""
        if self._is_starting:
            self.trip, self._is_starting = trip_key(str((time_s, lon, lat))), False
        self._rows.append((time_s, lon, lat, self.trip, 0, NOT_A_CAB))

    def batches(self, *, finished: bool) -> Iterator[Fixes]:
        """Hand over the fixes so far, if they are enough or the last."""
        if len(self._rows) >= (1 if finished else _BATCH_FIXES):
            yield Fixes(np.array(self._rows, RAW_FIX), [self._user])
            self._rows = []
