"""The run that a process serves, and its work in the background: reloading and following the vehicles.

A reload is a fact in the store. Each process loads the run beside the one that it serves, swaps them, and
notes how that went.
"""

import asyncio
import ctypes
import gc
import gzip
import json
import os
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

from nasr_jax.errors import NasrError, StorageError
from nasr_jax.live.closures import expire_closures
from nasr_jax.live.following import follow_vehicles
from nasr_jax.live.positions import Limits, expire_positions
from nasr_jax.live.store import Store
from nasr_jax.live.today import Today
from nasr_jax.output.scene import city_dict, distinct_roads
from nasr_jax.progress import log
from nasr_jax.routing.router import Router
from nasr_jax.server.batching import Queues
from nasr_jax.server.osrm_routes import Junctions
from nasr_jax.server.refusal import RefusalError
from nasr_jax.server.services import Services
from nasr_jax.server.warming import warm_up

RequestLog: TypeAlias = Literal["", "routes", "urls"]

_POLL_S = 0.2
_EXPIRY_S = 3600.0
# A chore rests this many times as long as it took, so that routes keep most of the process.
_REST = 9


@dataclass(frozen=True)
class Serving:
    """What every process of a server is told."""

    run: Path
    """It is read again at each reload."""
    state: Path
    load: Callable[[Path], Router] = Router.load
    max_load: int = 256
    limits: Limits = field(default_factory=Limits)
    workers: int = 1
    logged: RequestLog = ""


class Loaded:
    """A run that is ready for requests.

    Attributes:
        today: The run with the store's closures, traffic and trips.
        identity: Names the run.
        made_s: When the run was finished.
        packed_city: The map page's roads.
        junctions: For directions.
    """

    def __init__(self, router: Router, store: Store) -> None:
        dataset, self.today, self.identity = router.dataset, Today(router, store), router.run.identity
        self.made_s = (router.run.folder / "run.json").stat().st_mtime
        city = city_dict(dataset, distinct_roads(dataset.network)) | {"drivers": sorted(router.users)}
        self.packed_city = gzip.compress(json.dumps(city, separators=(",", ":")).encode(), 3)
        self.junctions = Junctions(dataset.network)
        warm_up(router)
        self.today.purge_forgotten()
        self.today.remember()
        self.today.catch_up()


class Served:
    """One process's part of a server. The process numbered 0 also does what must be done only once."""

    def __init__(self, serving: Serving, number: int = 0, hung_up: threading.Event | None = None) -> None:
        """Setting `hung_up` asks for a reload."""
        self.serving, self._number = serving, number
        self.store, self.queues = Store(serving.state, create=True), Queues(serving.max_load)
        self._stopping = threading.Event()
        self._hung_up = hung_up or threading.Event()
        self._reload, folder = self.store.fact("served")
        self.loaded = Loaded(serving.load(Path(folder)), self.store)
        self.store.note(f"worker {number}", (self._reload, None))

    async def current(self) -> Loaded:
        """The run, with every closure and speed that any process has acknowledged."""
        if (loaded := self.loaded).today.is_behind:
            await asyncio.to_thread(loaded.today.catch_up)
        return loaded

    async def services(self) -> Services:
        """Those for one request, which stays with them through a reload."""
        loaded = await self.current()
        return Services(loaded.today.router, loaded.junctions, self.queues)

    async def reload(self) -> None:
        """Wait until every process serves the run that is now at the path."""
        wanted = await self.queues.changes.do(self._ask_for_reload)
        for worker in range(self.serving.workers):
            while (done := self.store.fact(f"worker {worker}") or (0, None))[0] < wanted:
                await asyncio.sleep(_POLL_S)
            if done[1]:
                raise RefusalError("InvalidRun", f"{done[1]} The old run is still served.", status=409)

    @contextmanager
    def working(self) -> Iterator[None]:
        """The work in the background goes on during this block."""
        chores: list[tuple[Callable[[], None], float, float]] = [
            (self._reload_if_asked, _POLL_S, 0),
            (lambda: self.loaded.today.remember(), _POLL_S, 0),
        ]
        if not self._number:
            chores += [(self._follow, _POLL_S, _REST), (self._expire, _EXPIRY_S, 0)]
        with ThreadPoolExecutor(len(chores), "chore") as threads:
            for chore in chores:
                threads.submit(self._repeat, *chore)
            try:
                yield
            finally:
                self._stopping.set()

    def _repeat(self, chore: Callable[[], None], pause_s: float, rest: float) -> None:
        while not self._stopping.is_set():
            started = time.monotonic()
            try:
                chore()
            except Exception as error:
                # Another error's text might name a driver or a place.
                log.error("error: %s", error if isinstance(error, StorageError) else _where(error))
                self._stopping.wait(10 * _POLL_S)
            self._stopping.wait(max(pause_s, rest * (time.monotonic() - started)))

    def _follow(self) -> None:
        self.loaded.today.purge_forgotten()
        follow_vehicles(self.loaded.today)

    def _expire(self) -> None:
        expire_closures(self.store)
        expire_positions(self.store, self.serving.limits)

    def _ask_for_reload(self) -> int:
        with self.store.writing():
            wanted = int(self.store.fact("reload")[0]) + 1
            # A link is followed once, so that all processes get the same run even if it moves again.
            self.store.note("reload", (wanted, os.path.realpath(self.serving.run)))
        return wanted

    def _reload_if_asked(self) -> None:
        if self._hung_up.is_set():
            self._hung_up.clear()
            self._ask_for_reload()
        wanted, folder = self.store.fact("reload")
        if wanted == self._reload:
            return
        problem = None
        try:
            self.loaded = Loaded(self.serving.load(Path(folder)), self.store)
        except NasrError as error:
            problem = str(error)
        except Exception as error:
            problem = f"{folder} cannot be served ({_where(error)}). Copy the run again."
        self._reload = wanted
        _release_memory()
        if not self._number:
            log.info(
                "%s", f"The reload was refused: {problem}" if problem else f"Serving {self.loaded.identity}."
            )
            if not problem:
                self.store.note("served", (wanted, folder))
        self.store.note(f"worker {self._number}", (wanted, problem))


def begin(serving: Serving) -> None:
    """Set the store's facts for a server that starts."""
    store, first = Store(serving.state, create=True), (0, os.path.realpath(serving.run))
    with store.writing() as database:
        database.execute("DELETE FROM facts WHERE name LIKE 'worker %'")
        store.note("reload", first)
        store.note("served", first)


def _where(error: Exception) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__} in {Path(frame.filename).name}, line {frame.lineno}"


def _release_memory() -> None:
    """A run is full of cycles, and glibc would keep the pages that it leaves."""
    gc.collect()
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
