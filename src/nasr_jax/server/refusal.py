"""The server's errors."""


class RefusalError(Exception):
    """A request that gets an error code, OSRM's where it has one, and a message with the remedy."""

    def __init__(self, code: str, message: str, *, status: int = 400, retry_s: float = 0) -> None:
        super().__init__(message)
        self.code, self.status, self.retry_s = code, status, retry_s


def overloaded(requests: str) -> RefusalError:
    """The error for a full queue. `requests` is what waits in it, in the plural."""
    return RefusalError(
        "Overloaded", f"Too many {requests} are waiting. Try again shortly.", status=503, retry_s=1
    )
