"""What today's traffic is worth: held-out trips in order of time, each timed with what was known by then."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.errors import InputError
from nasr_jax.evaluation.metrics import compare_routes
from nasr_jax.evaluation.travel_time import (
    door_queries,
    errors_of,
    refusals,
    seconds_of,
    timed_sample,
    with_end_fixes,
)
from nasr_jax.live.traffic import Traffic
from nasr_jax.progress import tracked
from nasr_jax.roads import ragged
from nasr_jax.routing.results import Route
from nasr_jax.routing.router import Router
from nasr_jax.traces.settings import CutSettings

DELAY_S = CutSettings().max_gap_s
"""A road's time is known this long after the vehicle has left it, when the trip's next fix must have come."""

_ROWS = {
    "driven": "along the driven route",
    "most_changed": "  the most changed tenth",
    "door_to_door": "door to door",
}


def replay(router: Router, split: Split) -> dict[str, Any]:
    """The errors of a split's times with live traffic and without. From door to door it is a sample.

    Raises:
        InputError: If the split's trips have no times.
    """
    every = router.dataset.trips
    held_out = every.take(np.flatnonzero((every.split != Split.TRAIN) & (every.split <= split)))
    trips = held_out.take(np.flatnonzero((held_out.split == split) & (held_out.durations_s() > 0)))
    if not len(trips):
        raise InputError(
            f"No {split.name.lower()} trip of {router.run.folder} has times of its own, so there is nothing "
            "to replay. Prepare the data set from GPS traces."
        )
    sample = timed_sample(every, split)
    queries, door_s = door_queries(router, sample)
    moments_s = np.append(trips.departure, [query["departure"] for query in queries])
    live_s, live_routes = np.zeros((len(trips), 3)), dict[int, Route]()
    for traffic, due in traffic_before(router, held_out, moments_s):
        if len(driven := due[due < len(trips)]):
            conditions = traffic.at(moments_s[driven].mean())
            live_s[driven] = seconds_of(router.durations.of_trips(trips.take(driven), conditions))
        if asked := (due[due >= len(trips)] - len(trips)).tolist():
            routes = router.with_conditions(traffic.at).route_stream(queries[at] for at in asked)
            live_routes.update(zip(asked, routes, strict=True))

    observed_s, usual_s = trips.durations_s(), seconds_of(router.durations.of_trips(trips))
    changed = np.argsort(-abs(np.log(live_s[:, 0] / usual_s[:, 0])), kind="stable")[: -(-len(trips) // 10)]
    figures = {
        "driven": _compared(observed_s, usual_s, live_s),
        "most_changed": _compared(observed_s[changed], usual_s[changed], live_s[changed]),
    }
    if queries:
        usual = list(tracked("Timing trips", router.route_stream(queries), len(queries)))
        refused = {"without_route": sum(not route.found for route in usual)}
        live = [live_routes[at] for at in range(len(queries))]
        figures["door_to_door"] = _compared(door_s, seconds_of(usual), seconds_of(live)) | refused
        figures["rerouted"] = _rerouted(router, with_end_fixes(sample), usual, live)
    return figures


def format_replay(figures: dict[str, Any]) -> str:
    """`replay` for a terminal."""
    lines = [f"{'Replay':<24}{'trips':>8}  times  mean error  median bias  in the range  error saved"]
    for kind, title in _ROWS.items():
        for times in ("usual", "live") if kind in figures else ():
            row, is_live = figures[kind][times], times == "live"
            start = "" if is_live else f"{title:<24}{figures[kind]['trips']:>8,}"
            covered = f"{row['coverage']:.1%}" if "coverage" in row else ""
            saved = f"{figures[kind]['error_saved']:.1%}" if is_live else ""
            errors = f"{row['error']:>12.1%}{row['median_bias']:>+13.1%}"
            lines.append(f"{start:<34}{times:<5}{errors}{covered:>14}{saved:>13}".rstrip())
    if (rerouted := figures.get("rerouted", {})).get("trips"):
        lines.append(
            "Jams changed {trips:,} routes. Their F1 is {live:.3f}, and {usual:.3f} without.".format(
                **rerouted
            )
        )
    return "\n".join(lines + refusals(figures.get("door_to_door", {}).get("without_route", 0)))


def traffic_before(
    router: Router, trips: Trips, moments_s: NDArray[Any]
) -> Iterator[tuple[Traffic, NDArray[np.int64]]]:
    """Minute by minute: what the trips had shown when it began, and which of the moments fall in it."""
    assert trips.step_s is not None
    step_s, owner = trips.step_s.copy(), ragged.owners(trips.offsets)
    elapsed_s = np.append(0, np.cumsum(np.nan_to_num(step_s), dtype=float))
    start_s = (trips.departure - elapsed_s[trips.offsets[:-1]])[owner]
    entered_s, known_s = start_s + elapsed_s[:-1], start_s + elapsed_s[1:] + DELAY_S
    # A trip's first and last road hold the waits at its ends. A live vehicle drives neither whole.
    step_s[np.append(trips.offsets[:-1], trips.offsets[1:] - 1)] = np.nan
    steps = np.flatnonzero(np.isfinite(step_s))
    steps = steps[np.argsort(known_s[steps], kind="stable")]

    def stretches(fresh: NDArray[np.int64]) -> Trips:
        """Each ends with the next edge, without a time."""
        listed = np.union1d(fresh, fresh + 1)
        is_timed = np.isin(listed, fresh)
        firsts = np.flatnonzero(np.append(True, ~is_timed[:-1]))
        trip, departure = owner[listed[firsts]], entered_s[listed[firsts]].astype(np.int64)
        offsets, seconds = np.append(firsts, len(listed)), np.where(is_timed, step_s[listed], np.nan)
        return Trips(trips.user[trip], departure, trips.split[trip], offsets, trips.edges[listed], seconds)

    minutes, minute = np.unique(moments_s // 60, return_inverse=True)
    offsets, by_minute = ragged.group(minute, len(minutes))
    bounds = np.append(0, np.searchsorted(known_s[steps], 60 * minutes, "right"))
    traffic = Traffic.of(router)
    for at in tracked("Replaying minutes", range(len(minutes)), len(minutes)):
        if len(fresh := steps[bounds[at] : bounds[at + 1]]):
            traffic = traffic.with_drives(stretches(fresh))
        yield traffic, by_minute[offsets[at] : offsets[at + 1]].astype(np.int64)


def _rerouted(router: Router, trips: Trips, usual: list[Route], live: list[Route]) -> dict[str, Any]:
    """How near the routes that jams changed come to the driven ones, before and after."""
    network = router.dataset.network
    changed = [trip for trip, route in enumerate(usual) if route.nodes != live[trip].nodes]
    driven = {trip: network.node_ids[network.nodes_along(trips.route(trip))].tolist() for trip in changed}
    return {"trips": len(changed)} | {
        name: round(float(np.mean([compare_routes(routes[at].nodes, driven[at]).f1 for at in changed])), 4)
        for name, routes in (("usual", usual), ("live", live))
        if changed
    }


def _compared(
    observed_s: NDArray[np.float64], usual_s: NDArray[np.float64], live_s: NDArray[np.float64]
) -> dict[str, Any]:
    usual, live = (abs(seconds[:, 0] / observed_s - 1).mean() for seconds in (usual_s, live_s))
    return {
        "trips": len(observed_s),
        "usual": errors_of(observed_s, usual_s),
        "live": errors_of(observed_s, live_s),
        "error_saved": round(float(1 - live / usual), 4) if usual else 0.0,
    }
