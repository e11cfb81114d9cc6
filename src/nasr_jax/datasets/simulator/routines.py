"""A driver's weekly routine: when they set out, and for which of their usual places."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

HOME = 0

_WEEKDAYS, _WEEKEND, _ANY_DAY = range(5), range(5, 7), range(7)
_OFF_DAY_WEIGHT = 0.02
# With less time than this before the next visit, a driver goes straight on instead of home.
_WORTH_GOING_HOME_H = 1.0
# A departure waits this long after the one before, so that the driver has arrived.
_LEAST_GAP_H = 0.5


class _Habit(NamedTuple):
    """Regular visits to one place. Each driver draws their own days, hour and length of stay."""

    weekdays: range
    days_a_week: tuple[int, int]
    hour: tuple[float, float]
    stay_h: tuple[float, float]
    weight: float


_HABITS = (
    _Habit(_WEEKDAYS, (4, 5), (6.5, 9.0), (7.5, 9.5), 2.5),  # work
    _Habit(_WEEKDAYS, (1, 2), (17.5, 20.0), (1.0, 2.0), 1.5),  # sport
    _Habit(_ANY_DAY, (1, 2), (16.5, 19.0), (0.5, 1.0), 1.0),  # shopping
    _Habit(_WEEKEND, (1, 1), (9.0, 12.0), (1.0, 3.0), 1.5),  # a morning out
    _Habit(_WEEKEND, (1, 1), (13.0, 19.0), (2.0, 3.5), 1.0),  # friends
)
PLACES = 1 + len(_HABITS)
"""Home, and then the place of each habit."""


class Diary(NamedTuple):
    """One driver's trips, in order. Each starts where the last ended, and the first at home."""

    departure_h: NDArray[np.float64]  # [trips], since the first Monday began
    place: NDArray[np.int64]  # [trips], the usual place that the trip is bound for
    is_errand: NDArray[np.bool_]  # [trips], whether it follows no habit


def draw_diary(trips: int, days: int, rng: np.random.Generator) -> Diary:
    """A diary of exactly this many trips. A driver with few skips many visits; one with many runs errands."""
    visits, stay_h = _possible_visits(days, -(-trips // days), rng)

    def with_likeliest(count: int) -> Diary:
        chosen = np.argsort(visits.departure_h[:count])
        return _with_ways_home(Diary._make(column[chosen] for column in visits), stay_h[chosen])

    count = bisect_left(range(trips), trips, key=lambda count: len(with_likeliest(count).place))
    diary = Diary._make(column[:trips] for column in with_likeliest(count))
    least_h = min(_LEAST_GAP_H, 12 * days / trips) * np.arange(trips)
    spare_h = np.maximum.accumulate(diary.departure_h - least_h)
    return diary._replace(departure_h=least_h + np.clip(spare_h, 0, 24 * days - _LEAST_GAP_H - least_h[-1]))


def _possible_visits(
    days: int, errands_a_day: int, rng: np.random.Generator
) -> tuple[Diary, NDArray[np.float64]]:
    """Each habit and errand on each day, and the length of its stay, in a random order by their weights."""
    day = np.arange(days)
    rows: list[tuple[ArrayLike, ...]] = []
    for place, habit in enumerate(_HABITS, 1):
        weekdays = rng.choice(habit.weekdays, rng.integers(*habit.days_a_week, endpoint=True), replace=False)
        weight = np.where(np.isin(day % 7, weekdays), habit.weight, _OFF_DAY_WEIGHT)
        hour = rng.normal(rng.uniform(*habit.hour), 0.25, days)
        rows.append((24 * day + hour, place, False, rng.uniform(*habit.stay_h), weight))
    for _ in range(errands_a_day):
        hour = rng.uniform(np.where(day % 7 < 5, 15, 8), 21.5)
        rows.append((24 * day + hour, rng.integers(2, PLACES, size=days), True, 0.7, 0.8 / errands_a_day))
    departure_h, place_of, is_errand, stay_h, weight = (
        np.concatenate([np.broadcast_to(cell, days) for cell in column]) for column in zip(*rows, strict=True)
    )
    order = np.argsort(rng.exponential(1 / weight))
    stay_h = stay_h + rng.normal(0, 0.15, len(order))
    return Diary(departure_h[order], place_of[order], is_errand[order]), stay_h[order]


def _with_ways_home(visits: Diary, stay_h: NDArray[np.float64]) -> Diary:
    next_h = np.append(visits.departure_h, np.inf)[1:]
    leaves_h = np.minimum(visits.departure_h + stay_h, next_h)
    goes_home = (next_h - leaves_h > _WORTH_GOING_HOME_H) | (np.diff(visits.place, append=HOME) == 0)
    after = np.flatnonzero(goes_home) + 1
    return Diary(
        np.insert(visits.departure_h, after, leaves_h[goes_home]),
        np.insert(visits.place, after, HOME),
        np.insert(visits.is_errand, after, False),
    )
