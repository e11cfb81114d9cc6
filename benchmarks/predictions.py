"""The time of a prediction beside a route query's, and how it grows with a driver's history."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from benchmarks.queries import sample_queries, timed
from nasr_jax.routing.router import Router

_FEW, _MANY, _NEWCOMER = 50, 5000, "a driver of the benchmark"
_BETWEEN_TRIPS_S, _BATCH = 6 * 3600, 50


def benchmark_predictions(router: Router, per_class: int = 100, *, rounds: int = 3) -> dict[str, Any]:
    """Mean milliseconds, halfway through test trips. The contenders take turns, so a slow spell hits all."""
    queries = sample_queries(router.dataset, per_class, "en route")
    history = _history(router, min(query["departure"] for query in queries))
    few, many = (router.with_history(_NEWCOMER, history[-count:]) for count in (_FEW, _MANY))

    def predict(asked: Router, query: Mapping[str, Any], user: str) -> Sequence[object]:
        return asked.predict(so_far=query["so_far"], departure=query["departure"], user=user, count=3)

    def add_trip(asked: Router, query: Mapping[str, Any]) -> Router:
        return asked.with_history(_NEWCOMER, [history[-1] | {"departure": query["departure"]}])

    contenders: dict[str, Callable[[Mapping[str, Any]], object]] = {
        "route": lambda query: router.route(**query),
        "predict": lambda query: predict(router, query, query["user"]),
        f"predict, {_FEW:,} trips": lambda query: predict(few, query, _NEWCOMER),
        f"predict, {_MANY:,} trips": lambda query: predict(many, query, _NEWCOMER),
        f"with_history, one more than {_FEW:,}": lambda query: add_trip(few, query),
        f"with_history, one more than {_MANY:,}": lambda query: add_trip(many, query),
    }
    router.warm_up()
    routes = np.mean([len(predict(router, query, query["user"])) for query in queries])
    for answer in contenders.values():
        answer(queries[0])
    ms = dict.fromkeys(contenders, 0.0)
    for first in [*range(0, len(queries), _BATCH)] * rounds:
        for name, answer in contenders.items():
            seconds = sum(timed(answer, query) for query in queries[first : first + _BATCH])
            ms[name] += 1e3 * seconds / (rounds * len(queries))
    return {
        "queries": len(queries),
        "routes_per_prediction": float(routes),
        "ms": ms,
        "over_route": ms["predict"] / ms["route"],
        "many_over_few": ms[f"predict, {_MANY:,} trips"] / ms[f"predict, {_FEW:,} trips"],
    }


def _history(router: Router, until_s: int) -> list[dict[str, Any]]:
    """The busiest driver's trips, over and over, so that a longer history is of the same kind."""
    trips, network = router.run.training_trips, router.dataset.network
    own = np.flatnonzero(trips.user == np.bincount(trips.user).argmax())
    return [
        {
            "nodes": network.node_ids[network.nodes_along(trips.route(trip))].tolist(),
            "departure": until_s - (_MANY - number) * _BETWEEN_TRIPS_S,
        }
        for number, trip in enumerate(np.resize(own, _MANY).tolist())
    ]


def format_predictions(result: dict[str, Any]) -> str:
    """A table."""
    lines = [f"{'Predictions, ms each':<36}{'mean':>9}"]
    lines += [f"{name:<36}{ms:>9.2f}" for name, ms in result["ms"].items()]
    lines += [
        f"{result['queries']:,} trips, asked halfway. A prediction has {result['routes_per_prediction']:.1f} "
        f"routes, and takes {result['over_route']:.2f} times a route query (target: at most 4).",
        f"With {_MANY:,} trips it takes {result['many_over_few']:.2f} times as long as with {_FEW:,} "
        "(target: at most 2).",
    ]
    return "\n".join(lines)
