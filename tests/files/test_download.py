import hashlib
import random
import socket
import threading
import time
from email.utils import formatdate

import pytest

from nasr_jax.errors import DownloadError
from nasr_jax.files import download as downloads
from nasr_jax.files.download import ATTEMPTS, download, download_path
from tests.files.loopback import Reply, serve

BODY = random.Random(0).randbytes(300_000)
SHA256 = hashlib.sha256(BODY).hexdigest()
TAGGED = {"ETag": '"one"'}


@pytest.fixture(autouse=True)
def pauses(tmp_path, monkeypatch):
    monkeypatch.setenv("NASR_CACHE", str(tmp_path))
    taken = []
    monkeypatch.setattr(time, "sleep", taken.append)
    return taken


def fetch(*replies, name="a.bin", **options):
    with serve({"/a": replies}) as server:
        return download(f"{server.url}/a", name, **options).read_bytes(), server.received


def test_a_file_is_fetched_once():
    assert fetch(Reply(BODY), sha256=SHA256)[0] == BODY
    assert fetch(Reply(status=500), sha256=SHA256) == (BODY, [])


def test_a_busy_server_is_given_the_pause_it_asks_for(pauses):
    later = formatdate(time.time() + 100, usegmt=True)
    busy = [Reply(status=429, headers={"Retry-After": after}) for after in ("7", later)]
    assert fetch(*busy, Reply(status=503), Reply(BODY))[0] == BODY
    assert pauses == [7, pytest.approx(100, abs=30), 4]


def test_a_cut_reply_is_resumed():
    body, received = fetch(Reply(BODY, headers=TAGGED, cut_at=200_000), Reply(BODY, headers=TAGGED))
    assert body == BODY
    assert 100_000 < int(received[1].headers["Range"].removeprefix("bytes=").rstrip("-")) <= 200_000


@pytest.mark.parametrize("headers", [{}, {"ETag": '"older"'}])
def test_a_cut_reply_starts_over_if_the_file_may_have_changed(headers):
    assert fetch(Reply(BODY[::-1], headers=headers, cut_at=200_000), Reply(BODY, headers=TAGGED))[0] == BODY


def test_attempts_that_get_further_are_not_counted(pauses):
    cuts = [Reply(BODY * 4, headers=TAGGED, cut_at=100_000)] * (ATTEMPTS + 1)
    assert fetch(*cuts, Reply(status=503), Reply(BODY * 4, headers=TAGGED))[0] == BODY * 4
    assert pauses == [1] * len(cuts) + [2]


def test_a_later_run_resumes_what_an_earlier_one_gave_up():
    with pytest.raises(DownloadError):
        fetch(Reply(BODY, headers=TAGGED, cut_at=200_000), Reply(status=403))
    body, received = fetch(Reply(BODY, headers=TAGGED), sha256=SHA256)
    assert (body, "Range" in received[0].headers) == (BODY, True)


@pytest.mark.parametrize(
    ("reply", "message", "retries"),
    [
        (Reply(status=403), "403 Forbidden", 0),
        (Reply(status=504), "504", ATTEMPTS - 1),
        (Reply(status=429, headers={"Retry-After": "86400"}), "pause of 86,400 s", 0),
        (Reply(BODY, cut_at=10), "cut short", ATTEMPTS - 1),
        (Reply(b"<html>Sign in</html>", states_length=False), "not a whole zip", ATTEMPTS - 1),
    ],
)
def test_a_failure_says_where_to_put_the_file_and_caches_nothing(pauses, reply, message, retries):
    with pytest.raises(DownloadError, match=rf"{message}.* save it as .*a\.zip\. Or rest\.$"):
        fetch(reply, name="a.zip", remedy="Or rest.")
    assert len(pauses) == retries
    assert not download_path("a.zip").exists()


def test_a_wrong_checksum_is_refused_and_a_file_of_the_users_is_kept():
    with pytest.raises(DownloadError, match="wrong checksum"):
        fetch(Reply(b"other"), sha256=SHA256)
    assert not download_path("a.bin").exists()
    download_path("a.bin").write_bytes(b"mine")
    with pytest.raises(DownloadError, match="Delete it"):
        fetch(Reply(BODY), sha256=SHA256)
    assert download_path("a.bin").read_bytes() == b"mine"


def test_offline_fails_without_retrying(pauses):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(DownloadError, match="cannot be reached"):
            download(f"http://127.0.0.1:{deaf.getsockname()[1]}/a", "a.bin")
    assert pauses == []


def test_a_silent_name_server_is_not_waited_for(monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(downloads, "_RESOLVE_S", 0.01)
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: released.wait(10))
    with pytest.raises(DownloadError, match="cannot be reached"):
        fetch(Reply(BODY))
    released.set()
