"""Progress on stderr: a bar on a terminal, an occasional log line elsewhere."""

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

log = logging.getLogger("nasr_jax")

_Item = TypeVar("_Item")
_LOG_EVERY_S = 20.0


@contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the amount of work just done. Silent unless `log` shows INFO."""
    if sys.stderr.isatty() and log.isEnabledFor(logging.INFO):
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(escape(label), total=total)
            yield lambda amount: bar.advance(task, amount)
        return

    done, logged_at = 0.0, time.monotonic()

    def advance(amount: float) -> None:
        nonlocal done, logged_at
        done += amount
        if time.monotonic() - logged_at >= _LOG_EVERY_S:
            logged_at = time.monotonic()
            log.info("%s: %s", label, f"{done / total:.0%}" if total else f"{done:,.0f}")

    yield advance


def tracked(label: str, items: Iterable[_Item], total: int | None) -> Iterator[_Item]:
    """The items, with `progress` by their count."""
    with progress(label, total) as advance:
        for item in items:
            yield item
            advance(1)
