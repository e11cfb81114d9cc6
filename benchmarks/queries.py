"""Query time, beside networkx's weighted shortest path and scipy's Dijkstra."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, TypeVar
from unittest.mock import patch

import jax
import networkx as nx
import numpy as np
from scipy.sparse.csgraph import dijkstra

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Split
from nasr_jax.evaluation.protocol import Queries, held_out_trips
from nasr_jax.evaluation.vehicle import vehicle_queries
from nasr_jax.guide import pricing
from nasr_jax.guide.guide import Guide
from nasr_jax.model.pricing import price_arcs
from nasr_jax.routing.router import Router
from nasr_jax.search.blocks import Call
from nasr_jax.search.scorer import Scorer

_Query = Mapping[str, Any]
_Name = TypeVar("_Name")

PEER, SINGLE, MANY = "networkx", "route", "route_many"
POINTS, POINTS_MANY = "route, coordinates", "route_many, coordinates"
GUIDED, GUIDED_MANY = "route, networks=false", "route_many, networks=false"
_BATCH = 400
_STAGES = (
    (Guide, "priced_lattice", "guide"),
    (Call, "__init__", "features"),
    (Scorer, "send", "jitted calls"),
    (Scorer, "receive", "jitted calls"),
)


def sample_queries(dataset: Dataset, per_class: int, kind: str | None = None) -> list[_Query]:
    """Test trips of each length class, as queries between junctions or of a vehicle's `kind`."""
    trips = held_out_trips(dataset, Split.TEST, per_class=per_class)
    if kind:
        return list(vehicle_queries(dataset, trips, kind))
    return list(Queries.of(dataset.network, trips).for_router(dataset))


def benchmark_queries(
    router: Router, queries: Sequence[_Query], points: Sequence[_Query], *, rounds: int = 3
) -> dict[str, Any]:
    """Time each contender in turn, round after round, so that a slow spell of the machine hits all.

    `points` are the same trips, asked for by coordinates.
    """
    contenders = _peers(router.dataset)
    contenders[SINGLE] = lambda query: router.route(**query)
    batches = {MANY: (router, queries), POINTS_MANY: (router, points)}
    if router.run.settings.observable.guided:
        guide = Router(router.run, networks=False)
        guide.warm_up()
        contenders[GUIDED], batches[GUIDED_MANY] = lambda query: guide.route(**query), (guide, queries)
    router.warm_up()
    calls = router.engine.calls
    routes = router.route_many(queries)
    batched_calls, calls = router.engine.calls - calls, router.engine.calls
    seconds: dict[str, list[float]] = defaultdict(list)
    stages = _stage_shares(router, queries)
    single_calls = router.engine.calls - calls
    for _ in range(rounds):
        # A part at a time, so that a drift in the machine's speed meets every contender.
        for first in range(0, len(queries), _BATCH):
            for name, answer in contenders.items():
                seconds[name] += [timed(answer, query) for query in queries[first : first + _BATCH]]
            seconds[POINTS] += [timed(contenders[SINGLE], query) for query in points[first : first + _BATCH]]
            for name, (asked_of, asked) in batches.items():
                batch = asked[first : first + _BATCH]
                seconds[name] += [timed(asked_of.route_many, batch) / len(batch)] * len(batch)
    return {
        "queries": len(queries),
        "nodes_per_route": float(np.mean([len(route.nodes) for route in routes])),
        "expansions": float(np.mean([route.expansions for route in routes])),
        "jitted_calls": {SINGLE: single_calls / len(queries), MANY: batched_calls / len(queries)},
        "time_shares": stages,
        "pricing_ms": _pricing_ms(router, queries[:_BATCH]),
        "ms": {
            name: {
                "mean": 1e3 * np.mean(times),
                "p50": 1e3 * np.median(times),
                "p95": 1e3 * np.percentile(times, 95),
            }
            for name, times in seconds.items()
        },
    }


def time_in_turns(
    work: Mapping[_Name, tuple[Router, Sequence[_Query]]], *, rounds: int = 10
) -> dict[_Name, float]:
    """Mean milliseconds a query of several routers, which take turns so that a slow spell hits all."""
    for router, queries in work.values():
        _timed_singly(router, queries)
    result = dict.fromkeys(work, 0.0)
    for _ in range(rounds):
        for name, (router, queries) in work.items():
            result[name] += 1e3 * _timed_singly(router, queries) / (rounds * len(queries))
    return result


def _timed_singly(router: Router, queries: Sequence[_Query]) -> float:
    return sum(timed(lambda query: router.route(**query), query) for query in queries)


def timed(function: Callable[[Any], object], argument: object) -> float:
    """The seconds that one call takes."""
    started = time.perf_counter()
    function(argument)
    return time.perf_counter() - started


def _peers(dataset: Dataset) -> dict[str, Callable[[_Query], object]]:
    network, graph = dataset.network, nx.DiGraph()
    ids = network.node_ids
    graph.add_nodes_from(ids.tolist())
    # Longest first, so that of parallel edges the shortest stays.
    columns = (ids[network.edge_from], ids[network.edge_to], network.length_m)
    graph.add_weighted_edges_from(zip(*(column[::-1].tolist() for column in columns), strict=True))
    matrix = nx.to_scipy_sparse_array(graph)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return {
        PEER: lambda query: nx.shortest_path(graph, query["source"], query["destination"], weight="weight"),
        "scipy (to every node)": lambda query: dijkstra(
            matrix, indices=network.find_nodes(query["source"]), return_predecessors=True
        ),
    }


def _stage_shares(router: Router, queries: Sequence[_Query]) -> dict[str, float]:
    """Where a single query's time goes."""
    seconds: dict[str, float] = defaultdict(float)

    def clocked(function: Callable[..., object], stage: str) -> Callable[..., object]:
        def call(*arguments: object, **options: object) -> object:
            seconds[stage] -= time.perf_counter()
            result = function(*arguments, **options)
            seconds[stage] += time.perf_counter()
            return result

        return call

    with ExitStack() as stack:
        for owner, name, stage in _STAGES:
            stack.enter_context(patch.object(owner, name, clocked(getattr(owner, name), stage)))
        total = _timed_singly(router, queries)
    seconds["A* and the rest"] = total - sum(seconds.values())
    return {stage: spent / total for stage, spent in seconds.items()}


def _pricing_ms(router: Router, queries: Sequence[_Query]) -> dict[str, float]:
    """Pricing a lattice by the guide's compiled loop, and by the model's layer, padded to a power of two."""
    with patch.object(Guide, "priced_lattice", autospec=True, side_effect=Guide.priced_lattice) as calls:
        router.route_many(queries)
    found = ((call.args[0].pricing, Guide.lattice(*call.args[:3])) for call in calls.call_args_list)
    lattices = [(weights, unpriced.rows) for weights, unpriced in found if unpriced]
    jitted = jax.jit(price_arcs)

    def in_jax(weights: pricing.Pricing, rows: Any) -> object:
        padded = np.zeros((1 << len(rows).bit_length(), rows.shape[1]), np.float32)
        padded[: len(rows)] = rows
        return np.asarray(jitted(weights, padded))

    def mean_ms(price: Callable[[pricing.Pricing, Any], object]) -> float:
        rounds = [timed(lambda _: [price(*lattice) for lattice in lattices], None) for _ in range(3)]
        return 1e3 * min(rounds) / len(lattices)

    return {"compiled": mean_ms(pricing.price_arcs), "jitted": mean_ms(in_jax)} if lattices else {}


def format_queries(result: dict[str, Any]) -> str:
    """A table."""
    peer_ms, calls = result["ms"][PEER]["mean"], result["jitted_calls"]
    mean_ms = {name: ms["mean"] for name, ms in result["ms"].items()}
    lines = [f"{'Queries, ms each':<28}{'mean':>9}{'p50':>9}{'p95':>9}{'× networkx':>12}"]
    lines += [
        f"{name:<28}{ms['mean']:>9.2f}{ms['p50']:>9.2f}{ms['p95']:>9.2f}{ms['mean'] / peer_ms:>12.2f}"
        for name, ms in result["ms"].items()
    ]
    lines += [
        f"{result['queries']:,} queries; {result['nodes_per_route']:.1f} nodes, {result['expansions']:.1f} "
        f"expansions a route; {calls[SINGLE]:.1f} jitted calls alone, {calls[MANY]:.2f} in batches.",
        f"By coordinates: {mean_ms[POINTS] / mean_ms[SINGLE]:.2f} times by node ids, "
        f"{mean_ms[POINTS_MANY] / mean_ms[MANY]:.2f} in batches.",
        "A single query's time: "
        + ", ".join(f"{stage} {share:.0%}" for stage, share in result["time_shares"].items()),
    ]
    lines += [f"Pricing a lattice, {name}: {ms:.3f} ms" for name, ms in result["pricing_ms"].items()]
    return "\n".join(lines)
