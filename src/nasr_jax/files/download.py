"""Downloads into the cache, with progress, retries, resuming and a checksum."""

import hashlib
import socket
import threading
import time
import zipfile
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from pathlib import Path
from typing import cast
from urllib.parse import urlsplit

import requests
from filelock import FileLock
from tenacity import RetryCallState, Retrying, retry_if_exception, stop_after_attempt, wait_exponential
from urllib3.exceptions import MaxRetryError

from nasr_jax.cache import cache_folder
from nasr_jax.errors import DownloadError
from nasr_jax.progress import log, progress

ATTEMPTS = 5
MAX_WAIT_S = 300.0
"""A server that asks for a longer pause ends the download."""

_RESOLVE_S = 6.0
_CONNECT_S = 4.0
_CHUNK_BYTES = 1 << 16
_BUSY = {408, 429, 500, 502, 503, 504}


class FailedDownloadError(DownloadError):
    """A download that was given up."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status
        """The HTTP status with which the server refused, if it did."""


class BadReplyError(Exception):
    """Why one attempt failed. A `Request.check` raises it too."""

    def __init__(
        self, reason: str, *, retry: bool = True, wait_s: float | None = None, status: int | None = None
    ) -> None:
        super().__init__(reason)
        self.retry, self.wait_s, self.status = retry, wait_s, status


@dataclass(frozen=True, kw_only=True)
class Request:
    """How to ask a service whose reply is computed, not stored."""

    form: Mapping[str, str] | None = None
    """Fields to POST."""
    check: Callable[[Path], None] | None = None
    """Raises `BadReplyError` for a reply that must not be cached."""
    silence_s: float = 60.0
    """How long the server may send nothing."""
    busy_wait_s: float | None = None
    """The pause for a busy server that names none. By default it doubles from one second."""
    also_busy: Collection[int] = ()
    """Further statuses by which this service asks for a pause."""
    notice: str = ""
    """What the user should know before the service is asked."""


_PLAIN = Request()


def download_path(name: str) -> Path:
    """Where a download is kept. A file that the user puts there is used as it is."""
    return cache_folder() / "downloads" / name


def download(
    url: str, name: str, *, sha256: str | None = None, remedy: str = "", request: Request = _PLAIN
) -> Path:
    """The path of a file in the cache, fetched first if it is not there. `remedy` ends any error."""
    path = download_path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_name(f".{path.name}.lock")):
        if path.exists():
            if sha256 and _sha256(path) != sha256.lower():
                raise FailedDownloadError(f"{path} has the wrong checksum. Delete it to download it again.")
            return path
        try:
            _Transfer(url, path, sha256, request).run()
        except BadReplyError as error:
            by_hand = "" if request.form else f" Download it yourself and save it as {path}."
            message = f"Could not download {url}: {error}.{by_hand} {remedy}"
            raise FailedDownloadError(message.strip(), error.status) from error
    return path


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class _Transfer:
    """One file's attempts. What has arrived outlives the process, so that a later run resumes."""

    def __init__(self, url: str, path: Path, sha256: str | None, request: Request) -> None:
        self._url, self._path, self._sha256, self._request = url, path, sha256, request
        self._partial = path.with_name(f".{path.name}.partial")
        self._validator = path.with_name(f".{path.name}.validator")
        self._reached = False
        self._furthest = self._resumable_bytes()

    def run(self) -> None:
        log.info("Downloading %s", self._url)
        if self._request.notice:
            log.info("%s", self._request.notice)
        _resolve(self._url)
        Retrying(
            retry=retry_if_exception(lambda error: isinstance(error, BadReplyError) and error.retry),
            after=self._credit_progress,
            stop=stop_after_attempt(ATTEMPTS),
            wait=_pause_s,
            before_sleep=self._announce_pause,
            reraise=True,
        )(self._attempt)
        self._partial.replace(self._path)
        self._forget()

    def _credit_progress(self, state: RetryCallState) -> None:
        """A bad line that keeps getting further is worth more attempts."""
        if self._resumable_bytes() > self._furthest:
            self._furthest = self._resumable_bytes()
            state.attempt_number = 1

    def _announce_pause(self, state: RetryCallState) -> None:
        log.warning("%s: %s. Trying again in %.0f s.", self._path.name, _failure(state), state.upcoming_sleep)

    def _resumable_bytes(self) -> int:
        return self._partial.stat().st_size if self._validator.exists() and self._partial.exists() else 0

    def _forget(self) -> None:
        self._partial.unlink(missing_ok=True)
        self._validator.unlink(missing_ok=True)

    def _attempt(self) -> None:
        try:
            with self._ask() as response:
                self._reached = True
                self._check_status(response)
                self._receive(response)
        except requests.exceptions.SSLError as error:
            raise BadReplyError("the secure connection failed", retry=self._reached) from error
        except requests.RequestException as error:
            if isinstance(error, ValueError | requests.TooManyRedirects):
                raise BadReplyError("the address leads to no file", retry=False) from error
            if error.args and isinstance(error.args[0], MaxRetryError):
                raise BadReplyError("the server cannot be reached", retry=self._reached) from error
            raise BadReplyError("the reply was cut short") from error
        try:
            self._check_content()
        except BadReplyError:
            self._forget()
            raise

    def _ask(self) -> requests.Response:
        form = self._request.form
        # A range counts the bytes as sent, so a file that may be resumed is not compressed on the way.
        headers = {
            "User-Agent": f"nasr-jax/{version('nasr-jax')}",
            "Accept-Encoding": "gzip" if form else "identity",
        }
        if have := self._resumable_bytes():
            headers |= {"Range": f"bytes={have}-", "If-Range": self._validator.read_text()}
        return requests.request(
            "POST" if form else "GET",
            self._url,
            data=form,
            headers=headers,
            stream=True,
            timeout=(_CONNECT_S, self._request.silence_s),
            hooks={"response": [_keep_form] if form else []},
        )

    def _check_status(self, response: requests.Response) -> None:
        status = response.status_code
        continues = response.headers.get("Content-Range", "").startswith(f"bytes {self._resumable_bytes()}-")
        if status == 416 or (status == 206 and not continues):
            self._forget()
            raise BadReplyError("the server could not resume it", wait_s=0)
        if status in (200, 206):
            return
        reason = f"the server answered {status} {response.reason}".strip()
        wait_s = _retry_after_s(response.headers.get("Retry-After", ""))
        if wait_s is not None and wait_s > MAX_WAIT_S:
            raise BadReplyError(
                f"{reason} and asks for a pause of {wait_s:,.0f} s", retry=False, status=status
            )
        wait_s = self._request.busy_wait_s if wait_s is None else wait_s
        is_busy = status in _BUSY or status in self._request.also_busy
        raise BadReplyError(reason, retry=is_busy, wait_s=wait_s, status=status)

    def _receive(self, response: requests.Response) -> None:
        headers = response.headers
        is_encoded = "Content-Encoding" in headers
        if response.status_code == 200:
            self._forget()
            tag = headers.get("ETag", "")
            validator = tag if tag.startswith('"') else headers.get("Last-Modified")
            if validator and not is_encoded and not self._request.form:
                self._validator.write_text(validator)
        have, length = self._resumable_bytes(), headers.get("Content-Length", "")
        total = have + int(length) if length.isdigit() and not is_encoded else None
        with self._partial.open("ab") as file, progress(f"Downloading {self._path.name}", total) as advance:
            advance(have)
            for chunk in response.iter_content(_CHUNK_BYTES):
                advance(file.write(chunk))
        if total and self._partial.stat().st_size < total:
            raise BadReplyError("the reply was cut short")

    def _check_content(self) -> None:
        # This catches an error page sent as a success, and a cut in a reply that states no length.
        if self._path.suffix == ".zip" and not zipfile.is_zipfile(self._partial):
            raise BadReplyError("the reply is not a whole zip archive")
        if self._sha256 and _sha256(self._partial) != self._sha256.lower():
            raise BadReplyError("the file has the wrong checksum", retry=False)
        if self._request.check:
            self._request.check(self._partial)


def _failure(state: RetryCallState) -> BadReplyError:
    return cast(BadReplyError, state.outcome and state.outcome.exception())


def _pause_s(state: RetryCallState) -> float:
    asked_s = _failure(state).wait_s
    return wait_exponential()(state) if asked_s is None else asked_s


def _keep_form(response: requests.Response, **_: object) -> None:
    """Have any redirect followed as a 307 is. After a 301, 302 or 303, requests would drop the form."""
    if response.is_redirect:
        response.status_code = 307


def _retry_after_s(header: str) -> float | None:
    with suppress(ValueError):
        return float(max(0, int(header)))
    with suppress(ValueError):
        return max(0.0, parsedate_to_datetime(header).timestamp() - time.time())
    return None


def _resolve(url: str) -> None:
    """Fail soon without a name server, whose silence no timeout of requests covers."""
    if requests.utils.select_proxy(url, requests.utils.get_environ_proxies(url)):
        return

    def look_up() -> None:
        # The request itself reports a failure.
        with suppress(OSError, ValueError):
            socket.getaddrinfo(urlsplit(url).hostname, None)

    thread = threading.Thread(target=look_up, daemon=True)
    thread.start()
    thread.join(_RESOLVE_S)
    if thread.is_alive():
        raise BadReplyError("the server cannot be reached", retry=False)
