"""A thread of its own for a service whose requests are long, so that they hold up no route."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from nasr_jax.server.refusal import overloaded

# VROOM asks for its vehicles' routes all at once.
_MAX_WAITING = 64
_Answer = TypeVar("_Answer")


class Worker:
    """Does one request at a time."""

    def __init__(self, requests: str) -> None:
        """`requests` is what they are called, in the plural."""
        self._requests, self._thread, self._waiting = requests, ThreadPoolExecutor(1, requests), 0

    async def do(self, work: Callable[[], _Answer]) -> _Answer:
        """The answer, or at once a refusal if too many are waiting."""
        if self._waiting >= _MAX_WAITING:
            raise overloaded(self._requests)
        self._waiting += 1
        try:
            return await asyncio.wrap_future(self._thread.submit(work))
        finally:
            self._waiting -= 1
