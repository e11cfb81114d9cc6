import logging
import socket
import threading
import time
from itertools import pairwise
from urllib.parse import quote

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from nasr_jax.live.positions import Limits
from tests.live.driving import drive, long_route
from tests.server.serving import MORNING, path_of, serve

ADMIN, READER = {"Authorization": "Bearer admin"}, {"Authorization": "Bearer reader"}
WRITES = [
    ("POST", "/closures"),
    ("DELETE", "/closures/1"),
    ("POST", "/positions"),
    ("PUT", "/speeds"),
    ("POST", "/reload"),
]
USER = "van 7/Zoë"


@pytest.fixture(scope="module")
def admin(router):
    with serve(
        router, token="reader", admin_token="admin", logged="routes", limits=Limits(vehicles=3)
    ) as client:
        client.headers.update(ADMIN)
        yield client


@pytest.fixture(scope="module")
def trip(town):
    return drive(town.network, long_route(town), USER)


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def routed(client, ends, **options):
    """Each route's pairs of nodes."""
    answer = client.get(path_of(ends), params={"annotations": "nodes", "departure": MORNING} | options).json()
    return [steps_of(route) for route in answer["routes"]]


def steps_of(route):
    nodes = route["legs"][0]["annotation"]["nodes"]
    return list(map(list, pairwise(nodes)))


def cell(client, ends, **options):
    params = {"annotations": "distance", "departure": MORNING} | options
    return client.get(path_of(ends, "table"), params=params).json()["distances"][0][1]


@pytest.mark.parametrize(("method", "path"), WRITES)
def test_only_the_admin_token_in_a_header_changes_anything(client, admin, method, path):
    unset = client.request(method, path, headers=ADMIN)
    assert (unset.status_code, "NASR_ADMIN_TOKEN" in unset.json()["message"]) == (403, True)
    assert admin.request(method, path, headers=READER).status_code == 403
    for header in ("", "Bearer wrong"):
        assert (
            admin.request(method, f"{path}?token=admin", headers={"Authorization": header}).status_code == 401
        )


@pytest.mark.parametrize("path", ["/closures", "/vehicles", "/vehicles/x", "/metrics", "/map/live"])
def test_the_state_is_read_with_a_token(admin, path):
    assert admin.get(path, headers={"Authorization": ""}).status_code == 401
    assert admin.get(path, headers=READER).status_code == (404 if path == "/vehicles/x" else 200)


def test_a_closure_holds_for_every_service_from_the_next_request_and_through_a_reload(admin, ends, trip):
    def predicted():
        body = {"coordinates": [ends[0]], "annotations": "nodes", "departure": MORNING}
        return [
            steps_of(each["route"]) for each in admin.post("/predict/v1/car", json=body).json()["predictions"]
        ]

    (usual,), usual_m, guess = routed(admin, ends), cell(admin, ends), predicted()[0]
    edges = [usual[len(usual) // 2], guess[len(guess) // 2]]
    ids = [admin.post("/closures", json={"edge": edge, "start": "2024-05-31"}).json()["id"] for edge in edges]
    for _ in range(2):
        assert not any(
            edge in route for edge in edges for route in routed(admin, ends, alternatives=2) + predicted()
        )
        assert routed(admin, ends, departure="2024-05-24T08:30") == [usual]
        assert admin.post("/reload").json()["code"] == "Ok"
    listed = admin.get("/closures").json()["closures"]
    assert [(each["id"], each["edge"], each["active"]) for each in listed] == [
        (*each, True) for each in zip(ids, edges, strict=True)
    ]
    assert listed[0]["start"].startswith("2024-05-31T00:00:00")
    closed_m = cell(admin, ends)
    assert [admin.delete(f"/closures/{number}").status_code for number in (*ids, ids[0], "x")] == [
        200,
        200,
        404,
        404,
    ]
    assert (routed(admin, ends), cell(admin, ends)) == ([usual], usual_m)
    assert closed_m == cell(admin, ends, avoid=";".join(f"{u}:{v}" for u, v in edges))


def test_avoid_takes_streets_pairs_and_coordinates(client, town, ends):
    network, (usual,) = town.network, routed(client, ends)
    step = usual[len(usual) // 2]
    edge = int(network.find_edges(*network.find_nodes(step)[:, None])[0])
    middle = network.shape_of([edge])[:2].mean(0).tolist()
    for road in (network.street_name(edge), "{}:{}".format(*step), "{},{}".format(*middle)):
        assert step not in routed(client, ends, avoid=road)[0]
    for road in (step, middle):
        body = {"coordinates": ends, "avoid": [road], "annotations": "nodes", "departure": MORNING}
        assert step not in steps_of(client.post("/route/v1/car", json=body).json()["routes"][0])
    for service in ("route", "table"):
        refused = client.get(path_of(ends, service), params={"avoid": "Nowhere"})
        assert (refused.status_code, "Nowhere" in refused.json()["message"]) == (400, True)


def test_a_route_continues_a_trip_so_far(client, router, ends, trip):
    half = trip[: len(trip) // 2]
    expected = router.route(so_far=half, destination=tuple(ends[1][::-1]))
    so_far = [[each["lon"], each["lat"], each["time"]] for each in half[::-1]]
    for coordinates in ([ends[1]], [so_far[0][:2], ends[1]]):
        body = {"coordinates": coordinates, "so_far": so_far, "annotations": "nodes"}
        (route,) = client.post("/route/v1/car", json=body).json()["routes"]
        assert route["legs"][0]["annotation"]["nodes"] == expected.nodes
        assert route["duration"] == pytest.approx(expected.duration_s, abs=0.1)
    assert client.get(path_of(ends), params={"so_far": "1,2"}).json()["code"] == "InvalidQuery"


def test_a_vehicle_is_followed_remembered_and_never_named_in_logs_or_metrics(
    admin, ends, trip, caplog, monkeypatch
):
    monkeypatch.setattr(logging.getLogger("nasr_jax"), "propagate", True)
    caplog.set_level(logging.INFO, "nasr_jax")
    half, path = trip[: len(trip) // 2], f"/vehicles/{quote(USER, safe='')}"
    assert admin.post("/positions", json=half + half[:2]).json() == {
        "code": "Ok",
        "added": len(half),
        "repeated": 2,
        "forgotten": 0,
    }
    assert [each["user"] for each in admin.get("/vehicles").json()["vehicles"]] == [USER]
    given = admin.get(path, params={"destination": "{},{}".format(*ends[1]), "geometries": "geojson"}).json()
    line = given["route"]["geometry"]["coordinates"]
    np.testing.assert_allclose([line[0], line[-1]], [given["location"], ends[1]], atol=1e-4)
    assert given["arrival"] > given["time"]
    assert 0 < admin.get(path).json()["destination"]["probability"] < 1
    admin.post("/positions", json=[*trip[:-1], trip[-1] | {"end": True}])
    until(lambda: admin.get(path_of(ends), params={"user": USER}).json()["routes"][0]["personalized"])
    assert admin.get(path).json()["route"] is None

    refused = admin.post("/positions", json=[trip[0] | {"user": name} for name in "abc"])
    assert (refused.status_code, refused.headers["Retry-After"]) == (429, "60")
    assert admin.post("/positions", content=b" " * 1_000_001).json()["code"] == "TooBig"
    text = admin.get("/metrics").text
    samples = {
        (each.name, *each.labels.values()): each.value
        for family in text_string_to_metric_families(text)
        for each in family.samples
    }
    assert (samples["nasr_positions_total", "added"], samples["nasr_vehicles",]) == (len(trip), 1)
    assert samples["nasr_requests_total", "POST /positions", "429"] == 1
    logged = "\n".join(record.getMessage() for record in caplog.records if record.name == "nasr_jax")
    assert "GET /vehicles/{user:path} 200" in logged
    assert not any(secret in logged + text for secret in ("van", str(ends[0][0])[:6], "admin"))


def test_a_speed_file_slows_a_road_and_a_bad_one_changes_nothing(admin, ends):
    now = time.time()
    (usual,) = routed(admin, ends, departure=now)
    step = usual[len(usual) // 2]
    refused = admin.put("/speeds", content="{},{},1\n1,2,fast\n".format(*step))
    assert (refused.status_code, "ine 2" in refused.json()["message"]) == (400, True)
    assert routed(admin, ends, departure=now) == [usual]
    assert admin.put("/speeds", content="{},{},1\n".format(*step)).status_code == 200
    assert step not in routed(admin, ends, departure=time.time())[0]
    assert routed(admin, ends, departure=now + 7 * 86_400) == [usual]
    assert len(admin.get("/map/live").json()["slow"]["factors"]) == 1


def test_tables_whose_clients_have_gone_are_given_up(client, router, ends, monkeypatch):
    table, go_on, calls, queue = router.table, threading.Event(), [], client.served.queues.tables
    monkeypatch.setattr(
        router, "table", lambda *ends, **keys: calls.append(1) or (go_on.wait(60) and table(*ends, **keys))
    )
    connections = [socket.create_connection(("127.0.0.1", client.base_url.port)) for _ in range(64)]
    try:
        for connection in connections:
            connection.sendall(
                f"GET {path_of(ends * 50, 'table')} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
            )
        until(lambda: queue.load == 64 and calls)
        assert client.get(path_of(ends, "table")).status_code == 503
        for connection in connections:
            connection.close()
        until(lambda: queue.load == 0)
    finally:
        go_on.set()
    assert client.get(path_of(ends, "table")).status_code == 200
    assert len(calls) == 2


def test_whole_urls_are_logged_only_if_asked_and_never_with_a_token(router, ends, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("nasr_jax"), "propagate", True)
    caplog.set_level(logging.INFO, "nasr_jax")
    with serve(router, token="secret", logged="urls") as client:
        for option in ("token", "%74oken"):
            assert client.get(f"{path_of(ends)}?user=ann&{option}=secret").status_code == 200
    logged = [record.getMessage() for record in dict.fromkeys(caplog.records) if record.name == "nasr_jax"]
    assert ["user=ann" in line and "secret" not in line for line in logged] == [True, True]
