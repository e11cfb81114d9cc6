"""Compiled loops: numba with the project's options, and threads to run them on every core."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def kernel(function: _Function) -> _Function:
    """Compile on first use, cache on disk, and release the GIL."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def vectorised(function: _Function) -> _Function:
    """A `kernel` whose sums may be reordered, so that they use SIMD. It must not meet an infinity."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=True)(function))


def inlined(function: _Function) -> _Function:
    """Compile a few lines into their caller, which saves counting references to their arrays."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(
    function: Callable[[_Item], _Result], items: Iterable[_Item], *, workers: int | None = None
) -> Iterator[_Result]:
    """Map in order over threads, running only a few items ahead of the consumer."""
    workers = workers or core_count()
    with ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[_Result]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
