"""Concurrent HTTP clients beside serial requests: `python -m benchmarks.serving RUN`."""

import http.client
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlencode

import numpy as np
import psutil
from numpy.typing import NDArray

from nasr_jax.cli.parser import Parser
from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Split
from nasr_jax.errors import NasrError

_QUERIES = 300
_MEMORY_SAMPLES = 10
_TIMEOUT_S = 60


class Reply(NamedTuple):
    """One request's outcome."""

    query: int
    line: str | None
    """The route's full polyline. None after any error."""
    seconds: float


def benchmark_serving(run: Path | str, seconds: float = 60, clients: int = 32) -> dict[str, Any]:
    """Start `nasr serve`, ask for test trips' routes one at a time, then from many clients at once."""
    dataset = Dataset.load(Path(run) / "dataset")
    paths = _paths(dataset)
    with _served(run) as (address, server):
        expected = [reply.line for reply in _ask(address, paths, 0, at_least=len(paths))]
        before = _clocks(server)
        serial = _ask(address, paths, 0, for_s=seconds / 4)
        between, memory_mb = _clocks(server), []
        with ThreadPoolExecutor(clients) as pool:
            firsts = [client * len(paths) // clients for client in range(clients)]
            asking = [pool.submit(_ask, address, paths, first, for_s=seconds) for first in firsts]
            for _ in range(_MEMORY_SAMPLES):
                time.sleep(seconds / _MEMORY_SAMPLES)
                memory_mb.append(server.memory_info().rss / 1e6)
        after = _clocks(server)
    concurrent = [reply for client in asking for reply in client.result()]
    alone, together = _figures(serial, *(between - before)), _figures(concurrent, *(after - between))
    return {
        "dataset": dataset.name,
        "simulated": dataset.simulated,
        "clients": clients,
        "seconds": seconds,
        "serial": alone,
        "concurrent": together,
        "speedup": together["requests_per_s"] / alone["requests_per_s"],
        "errors": sum(reply.line is None for reply in serial + concurrent),
        "different_routes": sum(reply.line not in (None, expected[reply.query]) for reply in concurrent),
        "memory_mb": memory_mb,
    }


def format_serving(result: dict[str, Any]) -> str:
    """`benchmark_serving`'s result as a table."""
    name = result["dataset"] + " (simulated)" * result["simulated"]
    lines = [f"HTTP on loopback, {name}", "clients  requests  per second   p50 ms   p95 ms   CPU ms  ratio"]
    for clients, key, ratio in ((1, "serial", 1), (result["clients"], "concurrent", result["speedup"])):
        row = result[key]
        lines.append(
            f"{clients:7}{row['requests']:10,}{row['requests_per_s']:12.1f}"
            f"{row['p50_ms']:9.1f}{row['p95_ms']:9.1f}{row['cpu_ms']:9.1f}{ratio:7.2f}"
        )
    first_mb, *_, last_mb = result["memory_mb"]
    lines.append(
        f"{result['errors']} errors, {result['different_routes']} routes unlike the serial ones; "
        f"the server's memory went from {first_mb:.0f} to {last_mb:.0f} MB"
    )
    return "\n".join(lines)


def _paths(dataset: Dataset) -> list[str]:
    network, trips, paths = dataset.network, dataset.trips.of_split(Split.TEST), []
    if not len(trips):
        raise NasrError(f"{dataset.name} has no test trips to ask for. Choose another run.")
    for trip in np.random.default_rng(0).permutation(len(trips))[:_QUERIES]:
        ends = network.nodes_along(trips.route(trip))[[0, -1]]
        places = ";".join(f"{network.lon[node]:.7f},{network.lat[node]:.7f}" for node in ends)
        options = {"user": dataset.users[trips.user[trip]], "departure": trips.departure[trip]}
        paths.append(f"/route/v1/driving/{places}?overview=full&{urlencode(options)}")
    return paths


@contextmanager
def _served(run: Path | str) -> Iterator[tuple[str, psutil.Process]]:
    nasr = [sys.executable, "-c", "import sys, nasr_jax.cli; sys.exit(nasr_jax.cli.main())"]
    command, environment = [*nasr, "serve", str(run), "--port", "0"], os.environ | {"NASR_TOKEN": ""}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment, text=True) as server:
        try:
            if not (address := server.stdout.readline().strip() if server.stdout else ""):
                raise NasrError("`nasr serve` did not start. Its own message is above.")
            yield address.removeprefix("http://"), psutil.Process(server.pid)
        finally:
            server.terminate()


def _ask(address: str, paths: list[str], first: int, *, for_s: float = 0, at_least: int = 1) -> list[Reply]:
    """Go round the paths on one connection."""
    replies: list[Reply] = []
    until = time.perf_counter() + for_s
    with closing(http.client.HTTPConnection(address, timeout=_TIMEOUT_S)) as connection:
        while (started := time.perf_counter()) < until or len(replies) < at_least:
            query = (first + len(replies)) % len(paths)
            try:
                connection.request("GET", paths[query])
                line = json.load(connection.getresponse())["routes"][0]["geometry"]
            except (OSError, http.client.HTTPException, ValueError, KeyError):
                connection.close()
                line = None
            replies.append(Reply(query, line, time.perf_counter() - started))
    return replies


def _clocks(server: psutil.Process) -> NDArray[np.float64]:
    """The wall clock and the server's CPU time."""
    return np.array([time.perf_counter(), sum(server.cpu_times()[:2])])


def _figures(replies: list[Reply], elapsed_s: float, cpu_s: float) -> dict[str, float]:
    p50_ms, p95_ms = np.percentile([1000 * reply.seconds for reply in replies], [50, 95]).tolist()
    return {
        "requests": len(replies),
        "requests_per_s": len(replies) / elapsed_s,
        "p50_ms": p50_ms,
        "p95_ms": p95_ms,
        "cpu_ms": 1000 * cpu_s / len(replies),
    }


def main() -> None:
    """Run the benchmark and print its table."""
    parser = Parser(description=__doc__)
    parser.add_argument("run", metavar="RUN", help="a folder made by `nasr train`")
    parser.add_argument("--seconds", type=float, default=60, help="how long the concurrent clients ask")
    parser.add_argument("--clients", type=int, default=32)
    arguments = parser.parse_args()
    try:
        print(format_serving(benchmark_serving(arguments.run, arguments.seconds, arguments.clients)))
    except NasrError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
