"""When to leave so as to arrive by a given time."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from math import floor, inf
from numbers import Real
from statistics import NormalDist
from zoneinfo import ZoneInfo

from nasr_jax.errors import QueryError
from nasr_jax.files.values import shown
from nasr_jax.routing.results import Route

_TRIES, _QUICK_TRIES, _NEAR_ENOUGH_S = 24, 6, 2
_BEFORE_A_CLOSURE_S = (900, 3600, 4 * 3600)
_NO_RANGE = "This run's times have no range, so the departure allows for the usual time alone. Leave earlier."


def latest_route(route_at: Callable[[float], Route], arrive_s: float, confidence: object, zone: str) -> Route:
    """The route with the latest departure that arrives in time with this chance."""
    if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
        raise QueryError(
            f"The confidence cannot be {shown(confidence)}. Give a chance between 0 and 1, such as 0.9."
        )
    departure_s, route = _latest(route_at, arrive_s, float(confidence))
    if not route.found:
        return route
    message = route.message or (
        _NO_RANGE if route.duration_high_s is None and float(confidence) > 0.5 else ""
    )
    return replace(route, departure=datetime.fromtimestamp(departure_s, ZoneInfo(zone)), message=message)


def _latest(route_at: Callable[[float], Route], arrive_s: float, chance: float) -> tuple[int, Route]:
    """The way and its time depend on the departure, which depends on them.

    Moving the departure by the time to spare settles in three or four tries. Where times jump, as when a road
    closes, it would not, and the gap between a departure that is in time and one that is late is halved.
    """
    departure_s = late_s = floor(arrive_s)
    in_time, steps_back = None, list(_BEFORE_A_CLOSURE_S)
    for tried in range(_TRIES):
        last = (departure_s, route := route_at(departure_s))
        spare_s = arrive_s - departure_s - duration_at(route, chance) if route.found else -inf
        if spare_s >= 0:
            in_time = last
        else:
            late_s = departure_s
        if in_time is None:
            if not (route.found or steps_back):
                break
            # Ever longer steps, so that one of them is sure to be early enough.
            margin_s = 2**tried if tried >= _QUICK_TRIES else 0
            departure_s += floor(spare_s) - margin_s if route.found else -steps_back.pop(0)
        elif 0 <= spare_s < _NEAR_ENOUGH_S or late_s - in_time[0] <= _NEAR_ENOUGH_S:
            break
        elif tried < _QUICK_TRIES and in_time[0] + 1 <= departure_s + spare_s < late_s:
            departure_s += floor(spare_s)
        else:
            departure_s = (in_time[0] + late_s) // 2
    return in_time or last


def duration_at(route: Route, chance: float) -> float:
    """The time within which a trip ends with this chance. Each side of the median is taken as log-normal."""
    median_s, bound_s = (
        route.duration_s or 0.0,
        route.duration_high_s if chance > 0.5 else route.duration_low_s,
    )
    if not (median_s and bound_s):
        return median_s
    return float(
        median_s * (bound_s / median_s) ** abs(NormalDist().inv_cdf(chance) / NormalDist().inv_cdf(0.9))
    )
