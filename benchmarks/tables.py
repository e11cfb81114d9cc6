"""A table of durations, beside single queries between the same places."""

import time
from typing import Any

import numpy as np

from benchmarks.queries import sample_queries
from nasr_jax.routing.router import Router


def benchmark_table(
    router: Router, *, size: int = 100, singles: int = 300, rounds: int = 3
) -> dict[str, Any]:
    """The places are where test trips start. The single queries are random cells."""
    random = np.random.default_rng(0)
    asked: dict[str, Any] = {"departure": 1_714_000_000, "user": router.users[0]}
    starts = [query["source"] for query in sample_queries(router.dataset, size, "points")]
    places = [starts[at] for at in random.permutation(len(starts))[:size]]
    rows, columns = random.integers(len(places), size=(2, singles))
    queries = [
        {"source": places[row], "destination": places[column], **asked}
        for row, column in zip(rows, columns, strict=True)
    ]
    router.warm_up()
    router.table(places[:2])
    table_s = single_s = 0.0
    for _ in range(rounds):
        started = time.perf_counter()
        table = router.table(places, **asked)
        middle = time.perf_counter()
        routes = [router.route(**query) for query in queries]
        table_s, single_s = table_s + middle - started, single_s + time.perf_counter() - middle
    route_s = np.array([route.duration_s or np.nan for route in routes])
    apart = abs(table.duration_s[rows, columns] / route_s - 1)
    return {
        "size": len(places),
        "seconds": table_s / rounds,
        "single_queries": singles * table_s / single_s,
        "median_difference": float(np.nanmedian(apart)),
        "p90_difference": float(np.nanpercentile(apart, 90)),
    }


def format_table(result: dict[str, Any]) -> str:
    """Two lines."""
    return (
        f"A {result['size']} × {result['size']} table: {result['seconds']:.2f} s, as long as "
        f"{result['single_queries']:.0f} single queries.\nIts durations differ from `route`'s by a median "
        f"{result['median_difference']:.1%}, and a tenth by over {result['p90_difference']:.1%}."
    )
