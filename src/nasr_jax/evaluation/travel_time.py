"""How well durations are predicted, along held-out trips' own routes and from door to door."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.travel_times import TravelTimes
from nasr_jax.datasets.trips import Split, Trips, local_time, week_hours
from nasr_jax.model.travel_time import Drives
from nasr_jax.progress import tracked
from nasr_jax.roads import ragged
from nasr_jax.routing.router import Router

_MOST_TRIPS = 2000
_KINDS = {"driven": "along the driven route", "door_to_door": "door to door"}
_RULES = {"model": "the model", "averages": "roads' averages", "speed_limits": "speed limits"}


def evaluate_times(router: Router, split: Split) -> dict[str, Any] | None:
    """The errors on a seeded sample of a split's trips of any length. None if they have no times."""
    trips = router.dataset.trips
    timed = np.random.default_rng(0).permutation(
        np.flatnonzero((trips.split == split) & (trips.durations_s() > 0))
    )
    if not len(timed):
        return None
    trips = trips.take(np.sort(timed[:_MOST_TRIPS]))
    return {"driven": _along_the_route(router, trips), "door_to_door": _door_to_door(router, trips)}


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
    if refused := figures["door_to_door"]["without_route"]:
        lines.append(
            f"{refused:,} trips got no route from door to door, and count as predicted to take no time."
        )
    return "\n".join(lines)


def _along_the_route(router: Router, trips: Trips) -> dict[str, Any]:
    observed_s, (weekday, hour) = trips.durations_s(), local_time(trips.departure, router.dataset.timezone)
    drives = Drives(
        trips.offsets,
        trips.edges,
        np.ones(len(trips.edges)),
        trips.user,
        weekday,
        hour,
        np.zeros(len(trips), bool),
    )
    week_hour = week_hours(trips.departure, router.dataset.timezone)
    _, total_s, range_s = router.durations.of_drives(drives, door_to_door=False, week_hour=week_hour)
    return _compared(router, drives, observed_s, total_s, range_s)


def _door_to_door(router: Router, trips: Trips) -> dict[str, Any]:
    """From the first fix to the last, on the recommended route. Round trips count like any other."""
    if trips.end_fixes is None or np.isnan(trips.end_fixes["time_s"]).all():
        return {"trips": 0, "without_route": 0}
    known = ~np.isnan(trips.end_fixes["time_s"][:, 0])
    end_fixes, user = trips.end_fixes[known], trips.user[known]
    queries = [
        {
            "source": (lat[0], lon[0]),
            "destination": (lat[1], lon[1]),
            "departure": time_s[0],
            "user": router.dataset.users[driver],
        }
        for (time_s, lon, lat), driver in zip(end_fixes.tolist(), user, strict=True)
    ]
    routes = list(tracked("Timing trips", router.route_stream(queries), len(queries)))
    paths, (weekday, hour) = (
        [route.path for route in routes],
        local_time(end_fixes["time_s"][:, 0], router.dataset.timezone),
    )
    edges, driven = (
        np.concatenate([path.edges for path in paths]),
        np.concatenate([path.driven for path in paths]),
    )
    drives = Drives(
        ragged.offsets_of([len(path.edges) for path in paths]), edges, driven, user, weekday, hour, 0 * hour
    )
    seconds = np.array([[r.duration_s or 0, r.duration_low_s or 0, r.duration_high_s or 0] for r in routes])
    figures = _compared(router, drives, np.diff(end_fixes["time_s"])[:, 0], seconds[:, 0], seconds[:, 1:])
    return figures | {"without_route": sum(not route.found for route in routes)}


def _compared(
    router: Router,
    drives: Drives,
    observed_s: NDArray[np.float64],
    total_s: NDArray[np.float64],
    range_s: NDArray[np.float64] | None,
) -> dict[str, Any]:
    def errors(predicted_s: NDArray[Any]) -> dict[str, float]:
        relative = predicted_s / observed_s - 1
        return {
            "error": round(float(abs(relative).mean()), 4),
            "median_bias": round(float(np.median(relative)), 4),
        }

    dataset, route = router.dataset, ragged.owners(drives.offsets)
    figures: dict[str, Any] = {"trips": len(observed_s)}
    if router.durations.basis == "model" and range_s is not None:
        inside = (range_s[:, 0] <= observed_s) & (observed_s <= range_s[:, 1])
        figures["model"] = errors(total_s) | {"coverage": round(float(inside.mean()), 4)}
    for rule, times in (
        ("averages", dataset.travel_times),
        ("speed_limits", TravelTimes.free_flow(dataset.network)),
    ):
        step_s = drives.driven * times.along(drives.edges, drives.hour[route])
        figures[rule] = errors(np.bincount(route, step_s, len(observed_s)))
    return figures
