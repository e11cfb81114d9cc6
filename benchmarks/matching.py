"""The map matcher beside fastmm on simulated drives: `python -m benchmarks.matching [--network PATH]`."""

import importlib.util
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.cli.parser import Parser
from nasr_jax.datasets.simulator import CitySettings, emit_fixes, simulate
from nasr_jax.errors import NasrError
from nasr_jax.roads import ragged
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.readers import read_network
from nasr_jax.traces.matching import Matcher, Traces

INTERVALS_S = (15, 60)
NOISE_M = 8.0
CORRELATED_INTERVALS_S = (1, 10)
CORRELATED = {"correlation_s": 30.0, "stop_share": 0.1}

_TUNING_DRIVES = 200
_REPEATS = 5

Routes = list[list[int]]


class Drives(NamedTuple):
    """Noisy fixes, and the routes that were really driven."""

    traces: Traces
    truth: Routes


class Contender(NamedTuple):
    """A matcher that is set up for some drives. Only `match` is timed."""

    match: Callable[[], Any]
    routes: Callable[[Any], Routes]


def benchmark_matching(network: RoadNetwork | None = None, *, drives: int = 1000) -> dict[str, Any]:
    """Accuracy, and fixes for each second of CPU time on one core. The network is simulated by default."""
    network = network or simulate(CitySettings(trips=1)).dataset.network
    has_peer = importlib.util.find_spec("fastmm") is not None
    return {
        "nodes": network.node_count,
        "drives": drives,
        "noise_m": NOISE_M,
        "has_fastmm": has_peer,
        "rows": [_compare(network, drives, interval_s, has_peer=has_peer) for interval_s in INTERVALS_S],
        "correlated": _correlated(network, drives),
    }


def _compare(network: RoadNetwork, drives: int, interval_s: float, *, has_peer: bool) -> dict[str, Any]:
    scored = _simulate_drives(network, drives, interval_s, seed=0)
    row = {"interval_s": interval_s, "fixes": len(scored.traces.time_s), "fastmm": None, "speedup": None}
    own = _own(Matcher(network), scored.traces)
    if not has_peer:
        return row | _race(network, {"nasr": own}, scored)

    from benchmarks.fastmm_peer import tuned_fastmm

    tuning = _simulate_drives(network, _TUNING_DRIVES, interval_s, seed=1)
    peer, settings = tuned_fastmm(
        network, tuning.traces, lambda routes: overlap(network, routes, tuning.truth)
    )
    figures = _race(
        network, {"nasr": own, "fastmm": Contender(peer.prepare(scored.traces), peer.routes)}, scored
    )
    figures["fastmm"]["settings"] = settings
    return row | figures | {"speedup": figures["nasr"]["fixes_per_s"] / figures["fastmm"]["fixes_per_s"]}


def _correlated(network: RoadNetwork, drives: int) -> list[dict[str, float]]:
    traces, truth = _simulate_drives(network, drives, CORRELATED_INTERVALS_S[0], seed=0, **CORRELATED)
    matcher, rows = Matcher(network), []
    for interval_s in CORRELATED_INTERVALS_S:
        own = _own(matcher, thinned(traces, interval_s))
        rows.append({"interval_s": interval_s, **_scores(network, own.routes(own.match()), truth)})
    return rows


def thinned(traces: Traces, interval_s: float) -> Traces:
    """The first fix of each interval, and the last of each trace."""
    trace = ragged.owners(traces.offsets)
    interval = (traces.time_s - traces.time_s[traces.offsets[trace]]) // interval_s
    is_kept = np.diff(interval, prepend=-1) != 0
    is_kept[traces.offsets[:-1]] = is_kept[traces.offsets[1:] - 1] = True
    return Traces(ragged.offsets_of(np.bincount(trace[is_kept])), traces.xy[is_kept], traces.time_s[is_kept])


def _scores(network: RoadNetwork, routes: Routes, truth: Routes) -> dict[str, float]:
    exact = np.mean([found == driven for found, driven in zip(routes, truth, strict=True)])
    return {"f1": overlap(network, routes, truth), "exact": float(exact)}


def overlap(network: RoadNetwork, routes: Routes, truth: Routes) -> float:
    """The mean over drives of `f1_by_length`."""
    return float(f1_by_length(network, routes, truth).mean())


def f1_by_length(network: RoadNetwork, routes: Routes, truth: Routes) -> NDArray[np.float64]:
    """The F1 of each drive's edges, where ~edge is one driven the wrong way. It is 1 if neither has any."""

    def length_m(edges: set[int]) -> float:
        return float(network.length_m[[max(edge, ~edge) for edge in edges]].sum())

    pairs = [(set(found), set(driven)) for found, driven in zip(routes, truth, strict=True)]
    return np.array([2 * length_m(a & b) / (length_m(a) + length_m(b)) if a | b else 1 for a, b in pairs])


def _simulate_drives(
    network: RoadNetwork, count: int, interval_s: float, *, seed: int, **noise: float
) -> Drives:
    simulation = simulate(CitySettings(trips=count, seed=seed), network=network)
    fixes = emit_fixes(simulation, interval_s=interval_s, noise_m=NOISE_M, seed=seed, **noise)
    offsets = ragged.offsets_of(np.bincount(fixes.trip))
    traces = Traces(offsets, network.plane.project(fixes.lon, fixes.lat), fixes.time)
    return Drives(traces, [simulation.dataset.trips.route(trip).tolist() for trip in range(count)])


def _own(matcher: Matcher, traces: Traces) -> Contender:
    def routes(matches: Any) -> Routes:
        trace: NDArray[np.int32] = ragged.owners(traces.offsets)[matches.fixes[:, 0]]
        step_trace = trace[ragged.owners(matches.offsets)]
        return [matches.edges[step_trace == each].tolist() for each in range(len(traces.offsets) - 1)]

    return Contender(lambda: matcher.match(traces), routes)


def _race(network: RoadNetwork, contenders: dict[str, Contender], drives: Drives) -> dict[str, Any]:
    routes = {name: contender.routes(contender.match()) for name, contender in contenders.items()}
    speeds = _fixes_per_s({name: contender.match for name, contender in contenders.items()}, drives.traces)
    return {
        name: _scores(network, routes[name], drives.truth) | {"fixes_per_s": speeds[name]} for name in routes
    }


def _fixes_per_s(calls: dict[str, Callable[[], Any]], traces: Traces) -> dict[str, float]:
    """Taking turns, and keeping the best CPU time, evens out what else the machine is doing."""
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(_REPEATS):
        for name, call in calls.items():
            started = time.process_time()
            result = call()
            seconds[name].append(time.process_time() - started)
            del result
    return {name: len(traces.time_s) / min(taken) for name, taken in seconds.items()}


def format_matching(result: dict[str, Any]) -> str:
    """The result as a table."""
    lines = [
        "{drives:,} simulated drives on {nodes:,} nodes, {noise_m:g} m of noise".format(**result),
        f"{'interval':>8}  {'matcher':<8}{'F1':>8}{'exact':>8}{'fixes/s':>10}{'ratio':>7}",
    ]
    for row in result["rows"]:
        for name in ("nasr", "fastmm"):
            if figures := row[name]:
                ratio = f"{row['speedup']:7.1f}" if name == "nasr" and row["speedup"] else ""
                lines.append(
                    f"{row['interval_s']:>6} s  {name:<8}{figures['f1']:8.4f}{figures['exact']:8.1%}"
                    f"{figures['fixes_per_s']:10,.0f}{ratio}"
                )
    lines.append("With stops, and noise that lasts {correlation_s:g} s".format(**CORRELATED))
    lines += [
        "{interval_s:>6} s  nasr    {f1:8.4f}{exact:8.1%}".format(**row) for row in result["correlated"]
    ]
    if not result["has_fastmm"]:
        lines.append("fastmm is not installed, so there is no comparison. `pip install fastmm` adds it.")
    return "\n".join(lines)


def main() -> None:
    """Run the benchmark and print its table."""
    parser = Parser(description=__doc__)
    parser.add_argument("--network", help="the roads to drive on (default: the simulated city)")
    parser.add_argument("--drives", type=int, default=1000, help="how many drives to score")
    parser.add_argument("--json", type=Path, help="also write the figures and fastmm's settings here")
    arguments = parser.parse_args()
    try:
        network = read_network(arguments.network).network if arguments.network else None
        result = benchmark_matching(network, drives=arguments.drives)
    except NasrError as error:
        sys.exit(f"error: {error}")
    print(format_matching(result))
    if arguments.json:
        arguments.json.write_text(json.dumps(result, indent=2) + "\n")


if __name__ == "__main__":
    main()
