import logging
import time

import pytest

from nasr_jax.errors import DownloadError, InputError
from nasr_jax.roads.readers import read_network
from nasr_jax.roads.readers.overpass import download_area
from tests.files.loopback import Reply, serve
from tests.roads.maps import osm_xml, pairs

MAP = osm_xml([([1, 2], {})]).encode()
BOX = (-8.612, 41.095, -8.591, 41.105)


@pytest.fixture
def overpass(tmp_path, monkeypatch):
    monkeypatch.setenv("NASR_CACHE", str(tmp_path))
    monkeypatch.setattr(time, "sleep", lambda _: None)

    def ask(replies, *boxes):
        with serve({"/api": replies, "/moved": [Reply(MAP)]}) as server:
            monkeypatch.setenv("NASR_OVERPASS_URL", f"{server.url}/api")
            return [download_area(*box) for box in boxes], server.received

    return ask


def remarked(remark):
    return Reply(MAP.replace(b"</osm>", f"<remark> runtime error: {remark} </remark></osm>".encode()))


def test_an_area_is_asked_for_once(overpass):
    (path, again), (request,) = overpass([Reply(MAP)], BOX, (-8.613, 41.094, -8.592, 41.106))
    assert path == again
    assert pairs(read_network(path).network) == [(1, 2), (2, 1)]
    assert "(41.09,-8.62,41.11,-8.59)" in request.form["data"]
    assert request.headers["User-Agent"].startswith("nasr-jax/")


def test_only_a_large_area_declares_more_than_the_default_time_and_memory(overpass):
    _, (town, region) = overpass([Reply(MAP)], BOX, (-9, 41, -8.3, 41.5))
    assert town.form["data"].startswith("[out:xml];")
    assert region.form["data"].startswith("[out:xml][timeout:600][maxsize:1073741824];")


def test_the_policy_is_told_with_a_download_and_not_with_a_cached_one(overpass, caplog):
    caplog.set_level(logging.INFO, "nasr_jax")
    overpass([Reply(MAP)], BOX, BOX)
    assert caplog.text.count("10,000 requests and 1 GB a day") == 1


@pytest.mark.parametrize("status", [406, 429])
def test_a_refusal_to_a_busy_client_is_followed_by_half_a_minute_of_silence(overpass, monkeypatch, status):
    pauses = []
    monkeypatch.setattr(time, "sleep", pauses.append)
    (path,), _ = overpass([Reply(status=status), Reply(MAP)], BOX)
    assert (path.read_bytes(), pauses) == (MAP, [30])


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_keeps_the_query(overpass, status):
    _, (first, second) = overpass([Reply(status=status, headers={"Location": "/moved"})], BOX)
    assert (second.path, second.form["data"]) == ("/moved", first.form["data"])


@pytest.mark.parametrize(
    "first",
    [
        Reply(status=504),
        Reply(MAP, cut_at=150),
        Reply(MAP, cut_at=150, states_length=False),
        Reply(b"<html><p>The server is too busy.</p></html>"),
        remarked("open64: 0 Success /osm3s_osm_base Dispatcher_Client::request_read_and_idx::timeout."),
    ],
)
def test_a_passing_failure_is_tried_again(overpass, first):
    (path,), received = overpass([first, Reply(MAP)], BOX)
    assert (path.read_bytes(), len(received)) == (MAP, 2)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (remarked("Query timed out after 301 seconds."), "timed out"),
        (remarked("Query run out of memory using about 1024 MB of RAM."), "out of memory"),
        (Reply(osm_xml([]).encode()), "no roads"),
        (Reply(status=403), "403"),
    ],
)
def test_a_lasting_failure_is_not_repeated_or_cached(overpass, tmp_path, reply, message):
    with pytest.raises(DownloadError, match=f"{message}.*--network"):
        overpass([reply, Reply(MAP)], BOX)
    assert not list(tmp_path.rglob("*.osm"))


@pytest.mark.parametrize(
    ("box", "message"), [((-9, 40, -7, 42), "limit"), ((0, 1, float("nan"), 2), "no area")]
)
def test_an_unreasonable_area_is_refused(overpass, box, message):
    with pytest.raises(InputError, match=message):
        overpass([Reply(MAP)], box)
