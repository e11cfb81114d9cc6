"""Lets concurrent requests share the router's batched searches."""

import asyncio
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

from nasr_jax.routing.results import Route
from nasr_jax.routing.router import Router
from nasr_jax.server.refusal import overloaded

_BATCH_QUERIES = 64
# A departure is found by trying several, each with its own searches.
_USUAL_TRIES = 3
_Answer = TypeVar("_Answer")


class _Waiting(NamedTuple):
    query: Mapping[str, Any]
    answer: asyncio.Future[Route]


class Batcher:
    """One thread searches. Whatever arrives meanwhile is its next batch, so a lone request never waits.

    Attributes:
        load: The searches that are running or waiting. Each leg and each alternative is one.
    """

    def __init__(self, router: Router, max_load: int) -> None:
        self._router, self._max_load = router, max_load
        self._worker = ThreadPoolExecutor(1, "search")
        self._waiting: list[_Waiting] = []
        self._draining: asyncio.Task[None] | None = None
        self.load = 0

    def on_worker(self, work: Callable[[], None]) -> None:
        """Run something on the searching thread, and wait for it."""
        self._worker.submit(work).result()

    async def route(self, query: Mapping[str, Any]) -> Route:
        """The router's answer, or at once a refusal if too much is waiting."""
        searches = 1 + len(query.get("via", ())) + query.get("alternatives", 0)
        with self._queued(searches * (_USUAL_TRIES if "arrive_by" in query else 1)):
            answer: asyncio.Future[Route] = asyncio.get_running_loop().create_future()
            self._waiting.append(_Waiting(query, answer))
            if self._draining is None or self._draining.done():
                self._draining = asyncio.create_task(self._drain())
            return await answer

    async def do(self, work: Callable[[], _Answer], searches: int = 1) -> _Answer:
        """Other work, which counts as so many searches and takes its turn between two batches."""
        with self._queued(searches):
            return await asyncio.wrap_future(self._worker.submit(work))

    @contextmanager
    def _queued(self, searches: int) -> Iterator[None]:
        if self.load and self.load + searches > self._max_load:
            raise overloaded("requests")
        self.load += searches
        try:
            yield
        finally:
            self.load -= searches

    async def _drain(self) -> None:
        while self._waiting:
            batch, self._waiting = self._waiting[:_BATCH_QUERIES], self._waiting[_BATCH_QUERIES:]
            await self._answer(batch)

    async def _answer(self, batch: list[_Waiting]) -> None:
        queries = [waiting.query for waiting in batch]
        try:
            routes = await asyncio.wrap_future(self._worker.submit(self._router.route_many, queries))
        except Exception as error:
            # Only the request that caused it should fail.
            if len(batch) > 1:
                for waiting in batch:
                    await self._answer([waiting])
            elif not batch[0].answer.done():
                batch[0].answer.set_exception(error)
            return
        for waiting, route in zip(batch, routes, strict=True):
            if not waiting.answer.done():
                waiting.answer.set_result(route)
