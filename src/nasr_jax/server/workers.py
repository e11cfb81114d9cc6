"""A server's processes. The first starts the others, which share its socket and its state folder."""

import logging
import multiprocessing
import os
import shutil
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from multiprocessing.process import BaseProcess
from typing import Any

from filelock import FileLock, Timeout

from nasr_jax.errors import NasrError, StorageError
from nasr_jax.live.store import Store
from nasr_jax.progress import log
from nasr_jax.server.access import Access
from nasr_jax.server.listening import listen, run_on
from nasr_jax.server.served import Served, Serving, begin

_POLL_S = 0.2
_RESTART_S = 1.0


def run_server(
    serving: Serving, access: Access, reserved: socket.socket, ready: Callable[[str], None]
) -> None:
    """Serve until interrupted. `ready` is given the address once every process is warm."""
    hung_up, stopping = threading.Event(), threading.Event()
    _on_signal("SIGHUP", lambda *_: hung_up.set())
    # uvicorn finishes the open requests, and then raises the signal again.
    _on_signal("SIGTERM", lambda *_: sys.exit(0))
    with ExitStack() as stack:
        store = Store(serving.state, create=True)
        try:
            stack.enter_context(FileLock(serving.state / ".server.lock").acquire(blocking=False))
        except Timeout:
            raise StorageError(
                f"Another server is using {serving.state}. Stop it, or pass another --state."
            ) from None
        begin(serving)
        if serving.workers > 1:
            shutil.rmtree(counts := serving.state / ".metrics", ignore_errors=True)
            counts.mkdir()
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = str(counts)
        # The first process compiles for all, and reports a bad run just once.
        served = Served(serving, hung_up=hung_up)
        others = {number: _started(serving, access, reserved, number) for number in range(1, serving.workers)}
        stack.callback(_stop, others)
        while not all(store.fact(f"worker {number}") for number in others):
            if not all(other.is_alive() for other in others.values()):
                raise NasrError("A worker did not start. Check the free memory, or pass fewer --workers.")
            time.sleep(_POLL_S)

        def restart() -> None:
            while not stopping.wait(_RESTART_S):
                for number in [number for number, other in others.items() if not other.is_alive()]:
                    log.warning("Worker %d has ended, and is started again.", number)
                    others[number] = _started(serving, access, reserved, number)

        restarting = threading.Thread(target=restart, daemon=True)
        restarting.start()
        stack.callback(restarting.join)
        stack.callback(stopping.set)
        _serve(served, access, reserved, lambda: ready(listen(reserved)))


def _serve(served: Served, access: Access, reserved: socket.socket, ready: Callable[[], object]) -> None:
    # prometheus-client looks for its folder when it is imported.
    from nasr_jax.server.app import create_app

    app = create_app(served, access)
    with served.working():
        ready()
        run_on(app, reserved, shared=served.serving.workers > 1)


def _started(*arguments: object) -> BaseProcess:
    process = multiprocessing.get_context("spawn").Process(target=_work, args=arguments, daemon=True)
    process.start()
    return process


def _stop(others: dict[int, BaseProcess]) -> None:
    for other in others.values():
        other.terminate()
    for other in others.values():
        other.join()


def _work(serving: Serving, access: Access, reserved: socket.socket, number: int) -> None:
    def end_with_first() -> None:
        if first := multiprocessing.parent_process():
            first.join()
            os._exit(1)

    threading.Thread(target=end_with_first, daemon=True).start()
    for name in ("SIGHUP", "SIGINT"):
        _on_signal(name, signal.SIG_IGN)
    logging.basicConfig(format="%(message)s")
    log.setLevel(logging.INFO)
    _serve(Served(serving, number), access, reserved, lambda: None)


def _on_signal(name: str, handler: Any) -> None:
    """Windows has no SIGHUP, and only the main thread has signals."""
    if hasattr(signal, name) and threading.current_thread() is threading.main_thread():
        signal.signal(getattr(signal, name), handler)
