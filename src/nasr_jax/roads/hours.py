"""What a map's schedules and any temporary closures say at an instant, and over a window of time."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from functools import cache, lru_cache
from typing import Any, NamedTuple, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads.access import Level, clauses_of, hours_library, level_of
from nasr_jax.roads.network import RoadNetwork

Levels: TypeAlias = tuple[Level, ...]
"""One for each of a network's distinct schedules, and then one for each distinct time of a `Closure`."""

_DAY_S = 86400


class Closure(NamedTuple):
    """Edges that are closed from one Unix time until another."""

    edges: NDArray[np.int32]
    start_s: float = -np.inf
    end_s: float = np.inf


class Hours:
    """Times are Unix seconds.

    Attributes:
        edges: Those that have hours, in order. One with several schedules is there once for each.
        schedule: The position in `Levels` of each of them.
    """

    def __init__(self, network: RoadNetwork, zone: ZoneInfo, closures: Iterable[Closure] = ()) -> None:
        self._network, self._zone = network, zone
        edges = np.flatnonzero(network.timed_access_label)
        self._labels, schedule = np.unique(network.timed_access_label[edges], return_inverse=True)
        windows = defaultdict[tuple[float, float], list[int]](list)
        for closure in closures:
            windows[closure.start_s, closure.end_s] += closure.edges.tolist()
        counts = [len(closed) for closed in windows.values()]
        edges = np.concatenate([edges, *windows.values()]).astype(np.int32)
        schedule = np.append(schedule, len(self._labels) + np.repeat(np.arange(len(counts)), counts or 0))
        order = np.argsort(edges, kind="stable")
        self.edges, self.schedule = edges[order], schedule[order]
        self._windows, self._bounds = list(windows), sorted({bound for each in windows for bound in each})
        self._after_bound = lru_cache(maxsize=64)(self._find_window_levels)
        self._parsed = cache(self._parse)
        self._at_minute = lru_cache(maxsize=1024)(self._find_levels)
        self._changes_on = lru_cache(maxsize=512)(self._find_changes)

    def levels(self, start_s: float, until_s: float | None = None) -> Levels:
        """Each schedule's level at an instant, or its most permissive from then until another."""
        levels = self._at_minute(int(start_s // 60)) + self._after_bound(bisect_right(self._bounds, start_s))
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
        first, last = self.edges.searchsorted(edges), self.edges.searchsorted(edges, "right")
        return [
            step
            for step in np.flatnonzero(last > first).tolist()
            if any(
                self.levels(reached_s[step])[schedule] > levels[schedule]
                for schedule in self.schedule[first[step] : last[step]].tolist()
            )
        ]

    def _changes(self, start_s: float, until_s: float) -> list[float]:
        days = range(int(start_s // _DAY_S), int(until_s // _DAY_S) + 1)
        changes = sorted([change_s for day in days for change_s in self._changes_on(day)] + self._bounds)
        return changes[bisect_right(changes, start_s) : bisect_right(changes, until_s)]

    def _parse(self, term: str) -> Any:
        # The place gives the times of sunrise and sunset, and the country, which takes 0.2 s to look up.
        place = (self._network.plane.lat, self._network.plane.lon)
        on_holidays = any(kind in term.upper() for kind in ("PH", "SH"))
        return hours_library().OpeningHours(term, timezone=self._zone, coords=place, auto_country=on_holidays)

    def _find_levels(self, minute: int) -> Levels:
        local = datetime.fromtimestamp(60 * minute, self._zone)

        def holds(term: str) -> bool:
            return not self._parsed(term).is_closed(local)

        return tuple(level_of(self._network.labels[label], holds) for label in self._labels.tolist())

    def _find_window_levels(self, passed: int) -> Levels:
        """Those of the closures, once this many of their starts and ends have passed."""
        since_s = self._bounds[passed - 1] if passed else -np.inf
        return tuple(Level.CLOSED if start <= since_s < end else Level.OPEN for start, end in self._windows)

    def _find_changes(self, day: int) -> list[float]:
        """The instants of a UTC day at which some condition may start or cease to hold."""
        start, end = (datetime.fromtimestamp(_DAY_S * each, self._zone) for each in (day, day + 1))
        schedules = [each for label in self._labels for each in self._network.labels[label].split(" & ")]
        terms = {term for schedule in schedules for _, some in clauses_of(schedule) for term in some}
        return sorted(
            {since.timestamp() for term in terms for since, *_ in self._parsed(term).intervals(start, end)}
        )
