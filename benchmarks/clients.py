"""A real `nasr serve`, and clients that take little of the machine that they share with it."""

import asyncio
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from nasr_jax.errors import NasrError

_ADMIN_TOKEN = "benchmark"
NO_ANSWER = 0


class Server(NamedTuple):
    """One on loopback."""

    port: int
    process: psutil.Process

    def cpu_s(self) -> float:
        """Of all its processes."""
        return sum(sum(each.cpu_times()[:2]) for each in (self.process, *self.process.children()))

    def memory_mb(self) -> float:
        """Likewise."""
        return float(sum(each.memory_info().rss for each in (self.process, *self.process.children())) / 1e6)


class Reply(NamedTuple):
    """One request's outcome."""

    status: int
    body: bytes
    seconds: float

    def json(self) -> Any:
        """The body."""
        return json.loads(self.body)


@contextmanager
def served(run: Path, state: Path, *options: str) -> Iterator[Server]:
    """Start a server, and wait until it is ready."""
    command = [
        sys.executable,
        "-m",
        "nasr_jax.cli",
        "serve",
        str(run),
        "--port=0",
        f"--state={state}",
        *options,
    ]
    environment = os.environ | {"NASR_TOKEN": "", "NASR_ADMIN_TOKEN": _ADMIN_TOKEN}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment, text=True) as server:
        try:
            if not (address := server.stdout.readline().strip() if server.stdout else ""):
                raise NasrError("`nasr serve` did not start. Its own message is above.")
            yield Server(int(address.rpartition(":")[2]), psutil.Process(server.pid))
        finally:
            server.terminate()


class Client:
    """One connection, which is opened again after a failure. A failed request is not repeated."""

    def __init__(self, server: Server) -> None:
        self._port = server.port
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        if self._streams:
            self._streams[1].close()
        self._streams = None

    async def ask(self, path: str, body: object = None, method: str = "") -> Reply:
        """A GET, or with a body a POST."""
        data, started = b"" if body is None else json.dumps(body).encode(), time.perf_counter()
        head = (
            f"{method or ('POST' if data else 'GET')} {path} HTTP/1.1\r\nHost: localhost\r\n"
            f"Authorization: Bearer {_ADMIN_TOKEN}\r\nContent-Length: {len(data)}\r\n\r\n"
        )
        with suppress(OSError, EOFError):
            if not self._streams or self._streams[0].at_eof():
                self.__exit__()
                self._streams = await asyncio.open_connection("127.0.0.1", self._port)
            reader, writer = self._streams
            writer.write(head.encode() + data)
            answer = await reader.readuntil(b"\r\n\r\n")
            size = int(answer.partition(b"content-length: ")[2].partition(b"\r")[0] or 0)
            return Reply(int(answer[9:12]), await reader.readexactly(size), time.perf_counter() - started)
        self.__exit__()
        return Reply(NO_ANSWER, b"", time.perf_counter() - started)


async def ask_once(server: Server, path: str, body: object = None, method: str = "") -> Reply:
    """On a connection of its own."""
    with Client(server) as client:
        return await client.ask(path, body, method)
