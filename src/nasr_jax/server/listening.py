"""The server's socket, and uvicorn on it."""

import socket

import uvicorn
from fastapi import FastAPI

from nasr_jax.errors import InputError
from nasr_jax.server.bodies import MAX_BODY_BYTES

_MAX_CONNECTIONS = 1000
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
    reserved.listen()
    host, port = reserved.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def server_for(app: FastAPI) -> uvicorn.Server:
    """A server that keeps no access log, since a URL holds a driver, places, and perhaps the token."""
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
            timeout_graceful_shutdown=_SHUTDOWN_S,
        )
    )
