"""Watches each request: counts it, logs it if asked to, and cancels it when its client has gone."""

import asyncio
import os
import re
import time
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, InfoMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nasr_jax.live.positions import active_vehicles
from nasr_jax.progress import log
from nasr_jax.server.served import RequestLog, Served

# As nginx has it.
_CLIENT_GONE = 499
_METHODS = ("GET", "POST", "PUT", "DELETE")
_BUCKETS_S = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30)


class Metrics(Collector):
    """No label holds anything that a client wrote."""

    def __init__(self, served: Served) -> None:
        self._served, self._registry = served, CollectorRegistry()
        # Several processes keep their counts in files, which each of them adds up.
        is_shared = "PROMETHEUS_MULTIPROC_DIR" in os.environ
        own = None if is_shared else self._registry
        self.requests = Counter("nasr_requests", "Requests answered.", ("route", "status"), registry=own)
        self.seconds = Histogram(
            "nasr_request_seconds", "The time to answer.", ("route",), buckets=_BUCKETS_S, registry=own
        )
        self.positions = Counter("nasr_positions", "Positions reported.", ("outcome",), registry=own)
        self._registry.register(self)
        if is_shared:
            MultiProcessCollector(self._registry)  # type: ignore[no-untyped-call]
        else:
            ProcessCollector(registry=self._registry)

    def collect(self) -> Iterator[Metric]:
        """What holds for the whole server now."""
        loaded, store, now_s = self._served.loaded, self._served.store, time.time()
        in_force = sum(closure.holds_at(now_s) for closure in loaded.today.closures.values())
        yield InfoMetricFamily("nasr_run", "The run that is served.", {"run": loaded.identity})
        for name, about, value in (
            ("run_age_seconds", "The time since the run was finished.", now_s - loaded.made_s),
            ("reload_failed", "Whether the latest reload was refused.", bool(store.fact("worker 0")[1])),
            ("closures", "Closures in force.", in_force),
            ("vehicles", "Vehicles that have reported within a minute.", active_vehicles(store)),
            ("finished_trips", "Those in the state folder.", store.value("SELECT count(*) FROM trips")),
        ):
            yield GaugeMetricFamily(f"nasr_{name}", about, value)

    def text(self) -> bytes:
        """In Prometheus's format."""
        return generate_latest(self._registry)


class Watching:
    """The middleware."""

    def __init__(self, app: ASGIApp, metrics: Metrics, logged: RequestLog) -> None:
        self._app, self._metrics, self._logged = app, metrics, logged

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Pass the request on."""
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, status, handling = time.perf_counter(), 0, asyncio.current_task()
        body: asyncio.Queue[Message] = asyncio.Queue(1)

        async def listen() -> None:
            nonlocal status
            while (message := await receive())["type"] != "http.disconnect":
                await body.put(message)
            if handling and not status:
                status = _CLIENT_GONE
                handling.cancel()

        async def answer(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        listening = asyncio.create_task(listen())
        try:
            await self._app(scope, body.get, answer)
        except asyncio.CancelledError:
            if status != _CLIENT_GONE:
                raise
        finally:
            listening.cancel()
            self._record(scope, status or 500, time.perf_counter() - started)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        is_known = "route" in scope and scope["method"] in _METHODS
        route = f"{scope['method']} {scope['route'].path}" if is_known else "other"
        self._metrics.requests.labels(route, status).inc()
        self._metrics.seconds.labels(route).observe(seconds)
        if self._logged == "urls":
            # A token may be spelled with escapes, so any option whose name has one goes too.
            query = re.sub(rb"(^|&)(token|[^&=]*%[^&=]*)=[^&]*", rb"\1\2=...", scope["query_string"])
            target = scope["raw_path"] + b"?" * bool(query) + query
            route = f"{scope['method']} {target.decode('latin-1').encode('unicode_escape').decode()}"
        if self._logged:
            log.info("%s %d %.1f ms", route, status, 1000 * seconds)
