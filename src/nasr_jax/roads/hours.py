"""What a map's schedules say at an instant, and over a window of time."""

from bisect import bisect_right
from datetime import datetime
from functools import cache, lru_cache
from typing import Any, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads.access import Level, clauses_of, hours_library, level_of
from nasr_jax.roads.network import RoadNetwork

Levels: TypeAlias = tuple[Level, ...]
"""One for each of a network's distinct schedules."""

_DAY_S = 86400


class Hours:
    """Times are Unix seconds.

    Attributes:
        edges: Those that have hours.
        schedule: The position in `Levels` of each of them.
    """

    def __init__(self, network: RoadNetwork, zone: ZoneInfo) -> None:
        self._network, self._zone = network, zone
        self.edges = np.flatnonzero(network.timed_access_label)
        self._labels, self.schedule = np.unique(network.timed_access_label[self.edges], return_inverse=True)
        self._parsed = cache(self._parse)
        self._at_minute = lru_cache(maxsize=1024)(self._find_levels)
        self._changes_on = lru_cache(maxsize=512)(self._find_changes)

    def levels(self, start_s: float, until_s: float | None = None) -> Levels:
        """Each schedule's level at an instant, or its most permissive from then until another."""
        levels = self._at_minute(int(start_s // 60))
        for change_s in () if until_s is None else self._changes(start_s, until_s):
            levels = tuple(map(min, levels, self.levels(change_s)))
        return levels

    def first_opening_s(self, levels: Levels, start_s: float, until_s: float) -> float:
        """When some schedule first allows more than `levels`. Infinite if none does in this window."""
        for change_s in self._changes(start_s, until_s):
            if any(now < before for now, before in zip(self.levels(change_s), levels, strict=True)):
                return change_s
        return np.inf

    def stricter(self, levels: Levels, edges: NDArray[np.int32], reached_s: NDArray[np.float64]) -> list[int]:
        """The positions of those edges that allow less than `levels` when they are reached."""
        steps = np.flatnonzero(self._network.timed_access_label[edges])
        schedules = np.searchsorted(self._labels, self._network.timed_access_label[edges[steps]])
        return [
            step
            for step, schedule in zip(steps.tolist(), schedules.tolist(), strict=True)
            if self.levels(reached_s[step])[schedule] > levels[schedule]
        ]

    def _changes(self, start_s: float, until_s: float) -> list[float]:
        days = range(int(start_s // _DAY_S), int(until_s // _DAY_S) + 1)
        changes = [change_s for day in days for change_s in self._changes_on(day)]
        return changes[bisect_right(changes, start_s) : bisect_right(changes, until_s)]

    def _parse(self, term: str) -> Any:
        # The place gives the public holidays, and the times of sunrise and sunset.
        place = (self._network.plane.lat, self._network.plane.lon)
        return hours_library().OpeningHours(term, timezone=self._zone, coords=place)

    def _find_levels(self, minute: int) -> Levels:
        local = datetime.fromtimestamp(60 * minute, self._zone)

        def holds(term: str) -> bool:
            return not self._parsed(term).is_closed(local)

        return tuple(level_of(self._network.labels[label], holds) for label in self._labels.tolist())

    def _find_changes(self, day: int) -> list[float]:
        """The instants of a UTC day at which some condition may start or cease to hold."""
        start, end = (datetime.fromtimestamp(_DAY_S * each, self._zone) for each in (day, day + 1))
        schedules = [each for label in self._labels for each in self._network.labels[label].split(" & ")]
        terms = {term for schedule in schedules for _, some in clauses_of(schedule) for term in some}
        return sorted(
            {since.timestamp() for term in terms for since, *_ in self._parsed(term).intervals(start, end)}
        )
