"""The server's socket, and uvicorn on it."""

import socket
from contextlib import suppress

import uvicorn
from fastapi import FastAPI

from nasr_jax.errors import InputError
from nasr_jax.server.bodies import MAX_BODY_BYTES

_MAX_CONNECTIONS = 4000
_BACKLOG = 2048
# A vehicle that reports every few seconds keeps its connection.
_KEEP_ALIVE_S = 20
_SHUTDOWN_S = 10


def reserve(host: str, port: int) -> socket.socket:
    """Bind without listening, so that a port in use is reported before the slow warm-up."""
    reserved = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP)
    try:
        # On Windows the same option would let two servers share the port.
        if not hasattr(socket, "SO_EXCLUSIVEADDRUSE"):
            reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind((host, port))
    except (OSError, OverflowError) as error:
        reserved.close()
        raise InputError(f"Cannot listen on {host}:{port}: {error}. Pass another --port or --host.") from None
    return reserved


def listen(reserved: socket.socket) -> str:
    """Start to accept connections, and return the address for a browser."""
    reserved.listen(_BACKLOG)
    host, port = reserved.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class _Shared(socket.socket):
    """asyncio accepts as many connections at a time as it lets wait. Here the two numbers are apart."""

    def listen(self, _: int = 0, /) -> None:
        """Let the usual number wait."""
        super().listen(_BACKLOG)


def run_on(app: FastAPI, reserved: socket.socket, *, shared: bool) -> None:
    """Serve until a signal comes. On a shared socket, take one connection at a time, for balance."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        files, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 < files < 2 * _MAX_CONNECTIONS:
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (min(2 * _MAX_CONNECTIONS, most if most > 0 else 2**20), most)
            )
    server = server_for(app)
    if shared:
        server.config.backlog, reserved = 1, _Shared(fileno=reserved.dup().detach())
    server.run([reserved])


def server_for(app: FastAPI) -> uvicorn.Server:
    """A server without uvicorn's access log, since a URL holds a driver, places, and perhaps the token."""
    return uvicorn.Server(
        uvicorn.Config(
            app,
            access_log=False,
            log_level="warning",
            ws="none",
            # A GET may be as large as a POST. h11 takes 16 KiB by default, and httptools never over 64 KiB.
            http="h11",
            h11_max_incomplete_event_size=MAX_BODY_BYTES,
            limit_concurrency=_MAX_CONNECTIONS,
            backlog=_BACKLOG,
            timeout_keep_alive=_KEEP_ALIVE_S,
            timeout_graceful_shutdown=_SHUTDOWN_S,
        )
    )
