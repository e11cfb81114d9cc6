"""Requests byte for byte as clients send them."""

import http.client
import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import numpy as np
import pytest

from nasr_jax.output import polyline
from tests.server.serving import MORNING, longest_trips, lonlat, path_of, serve

VROOMS_OPTIONS = "alternatives=false&steps=false&overview=full&continue_straight=false"


def send(client, target, *, host="localhost", between=lambda: None):
    """The status and the body of a GET whose last line is sent after `between` has run."""
    with socket.create_connection((client.base_url.host, client.base_url.port), timeout=120) as connection:
        connection.sendall(f"GET {target} HTTP/1.1\r\nHost: {host}\r\nConnection: close\r\n".encode())
        between()
        connection.sendall(b"\r\n")
        response = http.client.HTTPResponse(connection)
        response.begin()
        return response.status, response.read()


@pytest.fixture(scope="module")
def neighbours(town):
    return lonlat(town.network, *longest_trips(town)[0][:2])


@pytest.mark.parametrize("host", ["0.0.0.0", "0.0.0.0:5000", "[::]:5000", "::1", "::"])
def test_a_program_may_name_this_machine_as_vroom_does(client, ends, host):
    assert send(client, path_of(ends, "table"), host=host)[0] == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "0.0.0.0.example.org"},
        {"Host": "10.0.0.0"},
        {"Host": "0.0.0.0:5000", "Origin": "https://example.org"},
        {"Host": "0.0.0.0:5000", "Origin": "null"},
    ],
)
def test_other_names_and_other_sites_pages_are_still_refused(client, ends, headers):
    response = client.get(path_of(ends), headers=headers)
    assert (response.status_code, "access-control-allow-origin" in response.headers) == (403, False)


def test_a_route_takes_500_stops(client, neighbours):
    target = f"{path_of(neighbours * 250)}?{VROOMS_OPTIONS}&radiuses={';'.join(['35000'] * 500)}"
    status, body = send(client, target, host="0.0.0.0")
    assert status == 200
    legs = json.loads(body)["routes"][0]["legs"]
    assert len(legs) == 499
    assert min(leg["distance"] for leg in legs) > 0


def test_the_rounds_of_several_vehicles_wait_their_turn_and_hold_up_no_route(router, neighbours, monkeypatch):
    route_many, started, go_on = router.route_many, threading.Event(), threading.Event()

    def slow(queries):
        if len(queries[0].get("via", ())) > 1:
            started.set()
            go_on.wait(60)
        return route_many(queries)

    monkeypatch.setattr(router, "route_many", slow)
    with serve(router, max_load=8) as client, ThreadPoolExecutor(4) as pool:
        rounds = [pool.submit(client.get, path_of(neighbours * 6)) for _ in range(4)]
        try:
            assert started.wait(60)
            assert client.get(path_of(neighbours)).json()["code"] == "Ok"
        finally:
            go_on.set()
        assert [each.result().json()["code"] for each in rounds] == ["Ok"] * 4


def test_the_largest_get_may_arrive_in_two_reads(client, ends):
    lists = {"radiuses": "unlimited", "bearings": "180,180", "approaches": "unrestricted"}
    options = "&".join(f"{name}={quote(';'.join([value] * 1000))}" for name, value in lists.items())
    target = f"{quote(path_of(ends * 500, 'table'))}?{options}&sources=0&destinations=1"
    assert len(target) > 65_536
    # Each answer on another connection shows that the server has had a turn to read.
    status, body = send(client, target, between=lambda: [client.get("/health") for _ in range(5)])
    assert (status, body[:12]) == (200, b'{"code":"Ok"')


@pytest.mark.parametrize(
    ("service", "wrapped", "options"),
    [
        ("route", "polyline({})", f"?departure={MORNING}&user=why?"),
        ("route", "polyline6({}).json", f"?departure={MORNING}&user=(a)"),
        ("table", "polyline%28{}%29", f"?departure={MORNING}"),
        ("match", "polyline({})", ""),
    ],
)
def test_a_question_mark_in_a_polyline_needs_no_escape(client, neighbours, service, wrapped, options):
    # A point that is repeated is a step of nothing, which is written as ??.
    text = polyline.encode(np.array(neighbours)[[0, 0, 1, 1]], 6 if "6" in wrapped else 5)
    assert text.count("?") >= 4
    escaped, plain = (
        send(client, f"/{service}/v1/driving/{wrapped.format(spelled)}{options}")
        for spelled in (quote(text), text)
    )
    assert plain == escaped
    assert plain[0] == 200
