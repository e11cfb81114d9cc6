"""Queues, each with a thread of its own, so that one kind of request holds up no other."""

import asyncio
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

from nasr_jax.server.refusal import overloaded

_BATCH_SIZE = 64
# VROOM asks for its vehicles' routes all at once.
_MAX_WAITING = 64
_MAX_REPORTS = 2000
_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")


class _Waiting(NamedTuple):
    answer_many: Callable[[list[Any]], Sequence[Any]]
    item: Any
    answer: asyncio.Future[Any]


class _AbandonedError(Exception):
    """Nobody waits for the work that is running."""


class Queue:
    """Work that is cancelled while it waits is never done.

    Attributes:
        requests: What they are called, in the plural.
        load: The cost of what is running or waiting.
    """

    def __init__(self, requests: str, max_load: int) -> None:
        self.requests, self.load, self._max_load = requests, 0, max_load
        self._thread = ThreadPoolExecutor(1, requests)
        self._waiting: list[_Waiting] = []
        self._draining: asyncio.Task[None] | None = None
        self._abandoned = threading.Event()

    async def do(self, work: Callable[[], _Answer], cost: int = 1) -> _Answer:
        """The answer, or at once a refusal if too much is waiting. It takes its turn between two batches."""
        abandoned = threading.Event()

        def run() -> _Answer:
            self._abandoned = abandoned
            return work()

        with self._queued(cost):
            try:
                return await asyncio.wrap_future(self._thread.submit(run))
            finally:
                abandoned.set()

    def stop_if_abandoned(self) -> None:
        """For long work to call now and then."""
        if self._abandoned.is_set():
            raise _AbandonedError

    async def batched(
        self, answer_many: Callable[[list[_Item]], Sequence[_Answer]], item: _Item, cost: int = 1
    ) -> _Answer:
        """As `do`. What arrives while the thread is busy is its next batch, so a lone item never waits."""
        with self._queued(cost):
            answer: asyncio.Future[_Answer] = asyncio.get_running_loop().create_future()
            self._waiting.append(_Waiting(answer_many, item, answer))
            if self._draining is None or self._draining.done():
                self._draining = asyncio.create_task(self._drain())
            return await answer

    @contextmanager
    def _queued(self, cost: int) -> Iterator[None]:
        if self.load and self.load + cost > self._max_load:
            raise overloaded(self.requests)
        self.load += cost
        try:
            yield
        finally:
            self.load -= cost

    async def _drain(self) -> None:
        while wanted := [waiting for waiting in self._waiting if not waiting.answer.done()]:
            await self._answer(
                [each for each in wanted[:_BATCH_SIZE] if each.answer_many == wanted[0].answer_many]
            )
            self._waiting = [waiting for waiting in self._waiting if not waiting.answer.done()]
        self._waiting = []

    async def _answer(self, batch: list[_Waiting]) -> None:
        try:
            items = [waiting.item for waiting in batch]
            answers = await asyncio.wrap_future(self._thread.submit(batch[0].answer_many, items))
        except Exception as error:
            # Only the request that caused it should fail.
            if len(batch) > 1:
                for waiting in batch:
                    await self._answer([waiting])
            elif not batch[0].answer.done():
                batch[0].answer.set_exception(error)
            return
        for waiting, answer in zip(batch, answers, strict=True):
            if not waiting.answer.done():
                waiting.answer.set_result(answer)


class Queues:
    """Those of one process. They outlive its runs."""

    def __init__(self, max_searches: int) -> None:
        """Each leg and each alternative of a route is one search."""
        self.searches = Queue("requests", max_searches)
        self.long_routes = Queue("long routes", _MAX_WAITING)
        self.tables = Queue("tables", _MAX_WAITING)
        self.traces = Queue("traces", _MAX_WAITING)
        self.reports = Queue("positions", _MAX_REPORTS)
        self.changes = Queue("changes", _MAX_WAITING)
