"""A real server under load, through reloads, and killed: `python -m benchmarks.serving RUN`."""

import asyncio
import json
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from itertools import count
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import numpy as np
import psutil

from benchmarks.clients import NO_ANSWER, Client, Reply, Server, ask_once, served
from benchmarks.vehicles import fleet_of, report, seed_store
from nasr_jax.cli.parser import Parser
from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Split
from nasr_jax.errors import NasrError

CLIENTS = 32

_QUERIES = 300
_PATIENCE_S = 120
_TABLE_EVERY, _TABLE_PLACES = 10, 4


class Trial:
    """A run, test trips' queries for it, and a scratch folder."""

    def __init__(self, run: Path, folder: Path, seconds: float) -> None:
        self.run, self.folder, self.seconds = run.resolve(), folder, seconds
        self.dataset = dataset = Dataset.load(run / "dataset")
        network, trips = dataset.network, dataset.trips.of_split(Split.TEST)
        if not len(trips):
            raise NasrError(f"{dataset.name} has no test trips to ask for. Choose another run.")
        self.routes, places = [], []
        for trip in np.random.default_rng(0).permutation(len(trips))[:_QUERIES]:
            ends = network.nodes_along(trips.route(trip))[[0, -1]]
            places.append(";".join(f"{network.lon[node]:.7f},{network.lat[node]:.7f}" for node in ends))
            options = {"user": dataset.users[trips.user[trip]], "departure": trips.departure[trip]}
            self.routes.append(f"/route/v1/driving/{places[-1]}?overview=full&{urlencode(options)}")
        self.tables = [
            "/table/v1/driving/" + ";".join(places[at : at + _TABLE_PLACES // 2])
            for at in range(0, len(places), _TABLE_EVERY)
        ]


async def throughput(trial: Trial) -> dict[str, Any]:
    """Routes a second from one worker and from two, and whether they are those of serial requests."""
    figures: dict[str, Any] = {}
    for workers in (1, 2):
        with served(trial.run, trial.folder / "throughput", f"--workers={workers}") as server:
            with Client(server) as client:
                expected = {path: _line(await client.ask(path)) for path in trial.routes}
            before = _clocks(server)
            replies = await _asked(server, trial.routes, CLIENTS, asyncio.sleep(trial.seconds))
            elapsed_s, server_s, clients_s = _clocks(server) - before
        figures[f"workers_{workers}"] = _latencies(replies) | {
            "per_second": len(replies) / elapsed_s,
            "server_cores": server_s / elapsed_s,
            "client_cores": clients_s / elapsed_s,
            "unlike_serial": sum(_line(reply) != expected[path] for path, reply in replies),
        }
    return figures | {"ratio": figures["workers_2"]["per_second"] / figures["workers_1"]["per_second"]}


async def reloads(trial: Trial, times: int = 10, workers: int = 1) -> dict[str, Any]:
    """Routes and tables while the run's link moves. The second is damaged, and the third gets a SIGHUP."""
    link, paths = (
        trial.folder / "current",
        list(np.random.default_rng(0).permutation(trial.routes + trial.tables)),
    )
    copies = [Path(shutil.copytree(trial.run, trial.folder / name)) for name in ("sound", "damaged")]
    (copies[1] / "weights.npz").write_bytes((trial.run / "weights.npz").read_bytes()[:-1000])
    link.symlink_to(trial.run)
    statuses, memory_mb, seconds = [], [], []

    async def reload(server: Server) -> int:
        return (await ask_once(server, "/reload", method="POST")).status

    async def hang_up(server: Server) -> int:
        server.process.send_signal(signal.SIGHUP)
        for _ in range(_PATIENCE_S * 5):
            await asyncio.sleep(0.2)
            if b"nasr_reload_failed 0" in (reply := await ask_once(server, "/metrics")).body:
                return reply.status
        return NO_ANSWER

    async def reload_often(server: Server) -> None:
        await asyncio.sleep(trial.seconds / 4)
        for number in range(times):
            memory_mb.append(server.memory_mb())
            (moved := trial.folder / "moved").symlink_to(
                copies[1] if number == 1 else (copies[0], trial.run)[number % 2]
            )
            moved.replace(link)
            started = time.perf_counter()
            statuses.append(await (hang_up(server) if number == 2 else reload(server)))
            seconds.append(time.perf_counter() - started)
        await asyncio.sleep(trial.seconds / 4)
        memory_mb.append(server.memory_mb())

    with served(link, trial.folder / "reloads", f"--workers={workers}") as server:
        replies = await _asked(server, paths, CLIENTS, reload_often(server))
    return _latencies(replies) | {
        "reloads": statuses,
        "reload_s": float(np.median(seconds)),
        "memory_mb": memory_mb,
    }


async def kills(trial: Trial, times: int = 5) -> dict[str, Any]:
    """Writes until a `kill -9` at a random moment. The next server must have all that were acknowledged."""
    network, random, moments = trial.dataset.network, np.random.default_rng(0), count(1_700_000_000)
    closures, positions, lost = set[int](), Counter[str](), 0
    edge = network.node_ids[network.nodes_along([0])].tolist()

    async def write(server: Server, user: str) -> None:
        with Client(server) as client:
            for moment in moments:
                fix = {"user": user, "lat": network.lat[0], "lon": network.lon[0], "time": moment}
                is_closure = not moment % 10 and len(closures) < 900
                reply = await (
                    client.ask("/closures", {"edge": edge}) if is_closure else client.ask("/positions", [fix])
                )
                if not reply.status:
                    return
                if reply.status == 200:
                    closures.add(reply.json()["id"]) if is_closure else positions.update([user])

    for number in range(times + 1):
        with served(trial.run, trial.folder / "kills") as server:
            listed = (await ask_once(server, "/closures")).json()["closures"]
            stored = {
                each["user"]: each["positions"]
                for each in (await ask_once(server, "/vehicles")).json()["vehicles"]
            }
            lost += len(closures - {each["id"] for each in listed}) + (positions - Counter(stored)).total()
            if number < times:
                asyncio.get_running_loop().call_later(random.uniform(0.1, 1.5), server.process.kill)
                await asyncio.gather(*(write(server, f"vehicle {number}.{each}") for each in range(8)))
    return {"kills": times, "closures": len(closures), "positions": positions.total(), "lost": lost}


async def vehicles(trial: Trial, size: int = 1000) -> dict[str, Any]:
    """One client's routes while simulated vehicles report every five seconds, each on its own connection."""
    fleet, state = fleet_of(trial.dataset, 10 * size), trial.folder / "vehicles"
    seed_store(state, fleet[:size])
    figures: dict[str, Any] = {}
    with served(trial.run, state) as server:
        await _asked(server, trial.routes, 1, asyncio.sleep(trial.seconds / 2))
        for name, reporting in (("idle", 0), ("fleet", size), ("tenfold", 10 * size), ("after", size)):
            before = _clocks(server)
            reports = asyncio.ensure_future(report(server, fleet[:reporting], size, trial.seconds))
            replies = await _asked(server, trial.routes, 1, reports)
            elapsed_s, server_s, clients_s = _clocks(server) - before
            figures[name] = _latencies(replies) | {
                "reports": dict(reports.result()),
                "server_cores": server_s / elapsed_s,
                "client_cores": clients_s / elapsed_s,
            }
    return figures | {"ratio": figures["fleet"]["p50_ms"] / figures["idle"]["p50_ms"]}


PARTS: dict[str, Callable[[Trial], Any]] = {
    part.__name__: part for part in (throughput, reloads, kills, vehicles)
}


def benchmark_serving(run: Path, seconds: float, part: str = "throughput") -> dict[str, Any]:
    """The figures of one of the `PARTS`."""
    with tempfile.TemporaryDirectory() as folder:
        return {"part": part, **asyncio.run(PARTS[part](Trial(run, Path(folder), seconds)))}


def format_serving(result: dict[str, Any]) -> str:
    """A line for each figure, or for each load."""
    rounded = json.loads(json.dumps(result), parse_float=lambda text: round(float(text), 2))
    lines = [f"HTTP on loopback: {rounded.pop('part')}"]
    for name, value in rounded.items():
        text = ", ".join(f"{key} {each}" for key, each in value.items()) if isinstance(value, dict) else value
        lines.append(f"  {name:10} {text}")
    return "\n".join(lines)


async def _asked(
    server: Server, paths: list[str], clients: int, until: Awaitable[Any]
) -> list[tuple[str, Reply]]:
    """Each client goes round the paths on one connection."""
    replies, ending = [], asyncio.ensure_future(until)

    async def ask(first: int) -> None:
        with Client(server) as client:
            for at in count(first):
                replies.append((path := paths[at % len(paths)], await client.ask(path)))
                if ending.done():
                    return

    await asyncio.gather(ending, *(ask(client * len(paths) // clients) for client in range(clients)))
    return replies


def _line(reply: Reply) -> str | None:
    return reply.json()["routes"][0]["geometry"] if reply.status == 200 else None


def _clocks(server: Server) -> Any:
    """The wall clock, the server's CPU time, and the clients'."""
    return np.array([time.perf_counter(), server.cpu_s(), sum(psutil.Process().cpu_times()[:2])])


def _latencies(replies: list[tuple[str, Reply]]) -> dict[str, Any]:
    p50_ms, p95_ms = np.percentile([1000 * reply.seconds for _, reply in replies], [50, 95]).tolist()
    failed = sum(reply.status != 200 for _, reply in replies)
    return {"requests": len(replies), "failed": failed, "p50_ms": p50_ms, "p95_ms": p95_ms}


def main() -> None:
    """Run the benchmark, and print each part's figures as they come."""
    parser = Parser(description=__doc__)
    parser.add_argument("run", type=Path, metavar="RUN", help="a folder made by `nasr train`")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), help="the parts to run")
    parser.add_argument("--seconds", type=float, default=20, help="how long each load lasts")
    arguments = parser.parse_args()
    try:
        for part in arguments.only:
            print(format_serving(benchmark_serving(arguments.run, arguments.seconds, part)), flush=True)
    except NasrError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
