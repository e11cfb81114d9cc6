"""When to leave so as to arrive by a given time."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from math import floor
from numbers import Real
from statistics import NormalDist
from zoneinfo import ZoneInfo

from nasr_jax.errors import QueryError
from nasr_jax.files.values import shown
from nasr_jax.routing.results import Route

_TRIES, _NEAR_ENOUGH_S = 8, 2
_NO_RANGE = "This run's times have no range, so the departure allows for the usual time alone. Leave earlier."


def latest_route(route_at: Callable[[float], Route], arrive_s: float, confidence: object, zone: str) -> Route:
    """The route with the latest departure that arrives in time with this chance."""
    if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
        raise QueryError(
            f"The confidence cannot be {shown(confidence)}. Give a chance between 0 and 1, such as 0.9."
        )
    departure_s, best = floor(arrive_s), None
    # The way and its time depend on the departure, which depends on them.
    for tried in range(_TRIES):
        if not (route := route_at(departure_s)).found:
            break
        spare_s = arrive_s - departure_s - duration_at(route, float(confidence))
        if spare_s >= 0 and (best is None or departure_s > best[0]):
            best = (departure_s, route)
        if 0 <= spare_s < _NEAR_ENOUGH_S:
            break
        departure_s += floor(spare_s) - (60 if tried > _TRIES // 2 and spare_s < 0 else 0)
    departure_s, route = best or (departure_s, route)
    if not route.found:
        return route
    message = route.message or (
        _NO_RANGE if route.duration_high_s is None and float(confidence) > 0.5 else ""
    )
    return replace(route, departure=datetime.fromtimestamp(departure_s, ZoneInfo(zone)), message=message)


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
