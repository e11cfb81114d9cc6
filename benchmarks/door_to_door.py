"""Raw held-out trips from their first fix to their last, beside OSRM and Valhalla.

Routes are judged by the line through the fixes, so that no map matcher has a say.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from benchmarks.peers import Answer, Engine, PeerMissingError, started
from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Split
from nasr_jax.errors import NasrError, QueryError
from nasr_jax.guide.guide import road_costs
from nasr_jax.roads.geometry import LocalPlane, haversine_m
from nasr_jax.roads.paths import PathFinder
from nasr_jax.routing.results import Route
from nasr_jax.routing.router import Router
from nasr_jax.traces.formats.context import Reading
from nasr_jax.traces.routes import Tally, trip_chunks
from nasr_jax.traces.settings import CutSettings
from nasr_jax.traces.storing import stored_fixes

NEAR_M = 40.0
OSRM = "OSRM"

# A trip whose ends are nearer than this is a round trip, or none: its ends say nothing of its route.
_LEAST_APART_M = 300.0
# A route's departure is the time at its first junction, which may lie behind the first fix.
_EARLY_S = 60
_SAMPLE_EVERY_M = 10.0
_TURN = 100


class RawTrip(NamedTuple):
    """A trip as it was recorded, and as a query."""

    query: dict[str, Any]
    line: NDArray[np.float64]  # [fixes, 2]: lon and lat
    duration_s: float


def raw_trips(dataset: Dataset, traces: Sequence[Path]) -> dict[Split, list[RawTrip]]:
    """The trips of the files that a data set was prepared from, whether they could be matched or not.

    A trip has the split of its first route, or if it gave none, that of the driver's route before it.
    """
    found: dict[Split, list[RawTrip]] = {split: [] for split in Split}
    routes, numbers = dataset.trips.in_order(), {name: user for user, name in enumerate(dataset.users)}
    with stored_fixes(Reading(list(traces), dataset.timezone, profile=dataset.profile or "car")) as store:
        names = store.users
        for chunk in trip_chunks(store, CutSettings(), Tally()):
            for fixes in np.split(chunk.fixes, chunk.offsets[1:-1]):
                name, (first_s, last_s) = names[fixes["user"][0]], fixes["time_s"][[0, -1]].tolist()
                line = np.stack([fixes["lon"], fixes["lat"]], 1)
                if name not in numbers or haversine_m(*line[0], *line[-1]) < _LEAST_APART_M:
                    continue
                own = slice(*np.searchsorted(routes.user, [numbers[name], numbers[name] + 1]))
                first, end = np.searchsorted(routes.departure[own], [first_s - _EARLY_S, last_s])
                split = Split(routes.split[own][first if first < end else max(first - 1, 0)])
                source, destination = map(tuple, line[[0, -1], ::-1].tolist())
                query = {"source": source, "destination": destination, "departure": first_s, "user": name}
                found[split].append(RawTrip(query, line, last_s - first_s))
    return found


def f1_near(plane: LocalPlane, route: NDArray[np.float64], driven: NDArray[np.float64]) -> float:
    """The harmonic mean of the shares of two lines' lengths that are within `NEAR_M` of the other."""
    if len(route) < 2:
        return 0.0
    lines = [shapely.LineString(plane.project(*line.T)) for line in (route, driven)]
    shapely.prepare(lines)
    shares = []
    for line, other in (lines, lines[::-1]):
        count = int(line.length / _SAMPLE_EVERY_M) + 1
        points = shapely.line_interpolate_point(line, (np.arange(count) + 0.5) / count, normalized=True)
        shares.append(float(shapely.dwithin(other, points, NEAR_M).mean()))
    return 2 * shares[0] * shares[1] / sum(shares) if any(shares) else 0.0


def own_engine(route: Callable[[Mapping[str, Any]], Route]) -> Engine:
    """One of this project's routers, timed as the peers are: by the CPU time of all its threads."""

    def answer(query: Mapping[str, Any]) -> Answer:
        started_s = time.process_time()
        try:
            found = route(query)
            line, duration_s = found.line, found.duration_s
        except QueryError:
            line, duration_s = np.empty((0, 2)), None
        return Answer(line, np.nan if duration_s is None else duration_s, time.process_time() - started_s)

    return lambda queries: list(map(answer, queries))


def compare(
    engines: Mapping[str, Engine],
    plane: LocalPlane,
    scored: Sequence[RawTrip],
    fitting: Sequence[RawTrip],
    *,
    rounds: int = 3,
) -> dict[str, dict[str, float]]:
    """Each engine's figures. The trips for `fitting` warm it up, and give the factor that removes its bias.

    No route counts as an F1 of 0. Times are compared on the trips that every engine has a route for.
    """
    factors = {name: _best_factor(engine, fitting) for name, engine in engines.items()}
    answers: dict[str, list[Answer]] = {name: [] for name in engines}
    for _ in range(rounds):
        # They take turns, so that a drift in the machine's speed meets them all.
        for first in range(0, len(scored), _TURN):
            for name, engine in engines.items():
                answers[name] += engine([trip.query for trip in scored[first : first + _TURN]])
    true_s = np.array([trip.duration_s for trip in scored])
    ratios = {name: _durations_s(answers[name][: len(scored)]) / true_s for name in engines}
    routed = np.isfinite(list(ratios.values())).all(0)
    result = {}
    for name, given in answers.items():
        f1 = [f1_near(plane, answer.line, trip.line) for answer, trip in zip(given, scored, strict=False)]
        cpu_ms = 1e3 * np.median(np.reshape([answer.cpu_s for answer in given], (rounds, -1)), axis=0)
        result[name] = {
            "f1": float(np.mean(f1)),
            "f1_error": float(np.std(f1) / np.sqrt(len(f1))),
            "no_route": int(np.isnan(ratios[name]).sum()),
            "time_error": float(np.abs(ratios[name][routed] - 1).mean()),
            "unbiased_time_error": float(np.abs(factors[name] * ratios[name][routed] - 1).mean()),
            "cpu_ms": float(cpu_ms.mean()),
            "p99_over_median": float(np.percentile(cpu_ms, 99) / np.median(cpu_ms)),
        }
    return result


def _durations_s(answers: Sequence[Answer]) -> NDArray[np.float64]:
    return np.array([answer.duration_s for answer in answers])


def _best_factor(engine: Engine, trips: Sequence[RawTrip]) -> float:
    """The factor on an engine's times with the least mean relative error, which is a weighted median."""
    ratios = _durations_s(engine([trip.query for trip in trips])) / [trip.duration_s for trip in trips]
    ratios = np.sort(ratios[ratios > 0])
    return float(1 / ratios[np.searchsorted(ratios.cumsum(), ratios.sum() / 2)]) if len(ratios) else 1.0


def benchmark_door_to_door(
    router: Router, traces: Sequence[Path], roads: Path, *, most: int = 2000, rounds: int = 3
) -> dict[str, Any]:
    """Score the test trips of the traces and the OpenStreetMap file that the run was prepared from."""
    dataset, rng = router.dataset, np.random.default_rng(0)
    trips = raw_trips(dataset, traces)
    scored, fitting = (
        [trips[split][trip] for trip in rng.permutation(len(trips[split]))[:most]]
        for split in (Split.TEST, Split.VALID)
    )
    if not scored:
        raise NasrError(f"{traces[0]} has no test trip of {dataset.name}. Pass the traces that it came from.")
    engines, skipped = {"nasr-jax": own_engine(lambda query: router.route(**query))}, []
    if router.run.settings.observable.guided:
        guide = Router(router.run, networks=False)
        finder = PathFinder(dataset.network, *road_costs(dataset.network, router.run.load_guide().costs))
        engines["networks=false"] = own_engine(lambda query: guide.route(**query))
        engines["learned costs"] = own_engine(lambda query: guide.cheapest_route(query, finder))
    with ExitStack() as stack:
        for name in (OSRM, "Valhalla"):
            try:
                engines[name] = stack.enter_context(started(name.lower(), roads))
            except PeerMissingError as error:
                skipped.append(f"{name} is skipped: {error}")
        figures = compare(engines, dataset.network.plane, scored, fitting, rounds=rounds)
    return {"trips": len(scored), "fitting_trips": len(fitting), "engines": figures, "skipped": skipped}


def format_door_to_door(result: dict[str, Any]) -> str:
    """A table."""
    engines = result["engines"]
    titles = ("F1", "no route", "time error", "unbiased", "CPU ms", f"× {OSRM}", "p99 / p50")
    lines = [f"{'Door to door':<16}" + "".join(f"{title:>11}" for title in titles)]
    for name, row in engines.items():
        ratio = f"{row['cpu_ms'] / engines[OSRM]['cpu_ms']:.2f}" if OSRM in engines else ""
        lines.append(
            f"{name:<16}{row['f1']:>11.3f}{row['no_route']:>11}{row['time_error']:>11.3f}"
            f"{row['unbiased_time_error']:>11.3f}{row['cpu_ms']:>11.2f}{ratio:>11}"
            f"{row['p99_over_median']:>11.1f}"
        )
    lines.append(
        f"{result['trips']:,} raw test trips. F1 is by length, within {NEAR_M:g} m of the fixes' line. "
        f"The bias of the times was fitted on {result['fitting_trips']:,} validation trips."
    )
    return "\n".join(lines + result["skipped"])
