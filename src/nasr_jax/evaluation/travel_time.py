"""How well durations are predicted, along held-out trips' own routes and from door to door."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.travel_times import TravelTimes
from nasr_jax.datasets.trips import Split, Trips, local_time
from nasr_jax.progress import tracked
from nasr_jax.roads import ragged
from nasr_jax.routing.durations import Timed
from nasr_jax.routing.results import Route
from nasr_jax.routing.router import Router

_MOST_TRIPS = 2000
_KINDS = {"driven": "along the driven route", "door_to_door": "door to door"}
_RULES = {"model": "the model", "averages": "roads' averages", "speed_limits": "speed limits"}


def evaluate_times(router: Router, split: Split) -> dict[str, Any] | None:
    """The errors on a seeded sample of a split's trips of any length. None if they have no times."""
    if not len(trips := timed_sample(router.dataset.trips, split)):
        return None
    steps = (trips.offsets, trips.edges, np.ones(len(trips.edges)))
    predicted_s = seconds_of(router.durations.of_trips(trips))
    return {
        "driven": _compared(router, steps, trips.departure, trips.durations_s(), predicted_s),
        "door_to_door": _door_to_door(router, trips),
    }


def format_times(figures: dict[str, Any] | None, basis: str) -> str:
    """`evaluate_times` for a terminal."""
    if figures is None:
        return f"Durations come from {_RULES[basis]}. No held-out trip has times of its own."
    lines = [f"{'Travel time':<24}{'trips':>6}  {'by':<16} mean error  median bias  in the range"]
    for kind, title in _KINDS.items():
        start = f"{title:<24}{figures[kind]['trips']:>6,}"
        for rule in (rule for rule in _RULES if rule in figures[kind]):
            row = figures[kind][rule]
            covered = f"{row['coverage']:>14.1%}" if "coverage" in row else ""
            lines.append(
                f"{start:<30}  {_RULES[rule]:<16}{row['error']:>11.1%}{row['median_bias']:>+13.1%}{covered}"
            )
            start = ""
    return "\n".join(lines + refusals(figures["door_to_door"]["without_route"]))


def refusals(count: int) -> list[str]:
    """A line on the trips that got no route, if there are any."""
    line = (
        f"{count:,} trips got no route from door to door. Each counts as an error of 100%, and has no range."
    )
    return [line] if count else []


def timed_sample(trips: Trips, split: Split) -> Trips:
    """A seeded sample of those trips of a split that have times."""
    timed = np.flatnonzero((trips.split == split) & (trips.durations_s() > 0))
    return trips.take(np.sort(np.random.default_rng(0).permutation(timed)[:_MOST_TRIPS]))


def with_end_fixes(trips: Trips) -> Trips:
    """The trips whose first and last fix are known."""
    is_known = [] if trips.end_fixes is None else ~np.isnan(trips.end_fixes["time_s"][:, 0])
    return trips.take(np.flatnonzero(is_known))


def door_queries(router: Router, trips: Trips) -> tuple[list[dict[str, Any]], NDArray[np.float64]]:
    """From each trip's first fix to its last, and the seconds between. Round trips count like any other."""
    trips = with_end_fixes(trips)
    if (end_fixes := trips.end_fixes) is None:
        return [], np.empty(0)
    queries = [
        {
            "source": (lat[0], lon[0]),
            "destination": (lat[1], lon[1]),
            "departure": time_s[0],
            "user": router.dataset.users[driver],
        }
        for (time_s, lon, lat), driver in zip(end_fixes.tolist(), trips.user, strict=True)
    ]
    return queries, np.diff(end_fixes["time_s"])[:, 0]


def seconds_of(timed: Timed | Sequence[Route]) -> NDArray[np.float64]:
    """[routes, 3]: the median, and the range or else NaN. A route that was not found takes no time."""
    if isinstance(timed, Timed):
        range_s = np.full((len(timed.total_s), 2), np.nan) if timed.range_s is None else timed.range_s
        return np.column_stack([timed.total_s, range_s])
    return np.array([[r.duration_s or 0, r.duration_low_s, r.duration_high_s] for r in timed], float)


def errors_of(observed_s: NDArray[np.float64], predicted_s: NDArray[np.float64]) -> dict[str, float]:
    """The mean error and the median bias of what `seconds_of` gives, and how often a given range holds."""
    relative, range_s = predicted_s[:, 0] / observed_s - 1, predicted_s[:, 1:]
    figures = {"error": abs(relative).mean(), "median_bias": np.median(relative)}
    if (has_range := np.isfinite(range_s).any(1)).any():
        inside = (range_s[:, 0] <= observed_s) & (observed_s <= range_s[:, 1])
        figures["coverage"] = inside[has_range].mean()
    return {name: round(float(value), 4) for name, value in figures.items()}


def _door_to_door(router: Router, trips: Trips) -> dict[str, Any]:
    """On the recommended route."""
    queries, observed_s = door_queries(router, trips)
    if not queries:
        return {"trips": 0, "without_route": 0}
    routes = list(tracked("Timing trips", router.route_stream(queries), len(queries)))
    steps = (
        ragged.offsets_of([len(route.path.edges) for route in routes]),
        np.concatenate([route.path.edges for route in routes]),
        np.concatenate([route.path.driven for route in routes]),
    )
    departure = np.array([query["departure"] for query in queries])
    figures = _compared(router, steps, departure, observed_s, seconds_of(routes))
    return figures | {"without_route": sum(not route.found for route in routes)}


def _compared(
    router: Router,
    steps: tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.float64]],
    departure: NDArray[Any],
    observed_s: NDArray[np.float64],
    predicted_s: NDArray[np.float64],
) -> dict[str, Any]:
    """`steps` has the routes' offsets, their edges, and the share of each that is driven."""
    dataset, (offsets, edges, driven) = router.dataset, steps
    route, hour = ragged.owners(offsets), local_time(departure, dataset.timezone)[1]
    figures: dict[str, Any] = {"trips": len(observed_s)}
    if router.durations.basis == "model":
        figures["model"] = errors_of(observed_s, predicted_s)
    for rule, times in (
        ("averages", dataset.travel_times),
        ("speed_limits", TravelTimes.free_flow(dataset.network)),
    ):
        total_s = np.bincount(route, driven * times.along(edges, hour[route]), len(observed_s))
        figures[rule] = errors_of(observed_s, total_s[:, None].astype(float))
    return figures
