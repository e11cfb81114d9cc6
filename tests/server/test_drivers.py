import logging
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import asdict
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from tests.server.serving import MORNING, longest_trips, lonlat, path_of, serve, usual_trip

PREDICT, START_S = "/predict/v1/driving", 1717144200


@pytest.fixture(scope="module")
def trip(router):
    """The body for half of a trip."""
    dataset = router.dataset
    points = lonlat(dataset.network, *longest_trips(dataset)[0][:10])
    return {
        "coordinates": points,
        "timestamps": [START_S + 15 * at for at in range(10)],
        "user": router.users[0],
    }


def test_a_trip_so_far_gets_the_routers_predictions(client, router, trip):
    answer = client.post(PREDICT, json=trip | {"count": 4, "steps": True, "geometries": "geojson"}).json()
    fixes = [(lat, lon, s) for (lon, lat), s in zip(trip["coordinates"], trip["timestamps"], strict=True)]
    expected = router.predict(so_far=fixes, user=trip["user"], count=4)
    assert (answer["code"], len(expected)) == ("Ok", 4)
    assert answer["elsewhere"] == pytest.approx(1 - sum(each.probability for each in expected))
    for got, wanted in zip(answer["predictions"], expected, strict=True):
        route = got["route"]
        assert got["location"] == pytest.approx(wanted.destination[::-1], abs=1e-6)
        assert (got["probability"], got["street"]) == (pytest.approx(wanted.probability), wanted.street)
        assert route["distance"] == pytest.approx(wanted.route.length_m, abs=0.1)
        assert route["geometry"]["coordinates"][-1] == pytest.approx(got["location"], abs=1e-6)
        assert route["legs"][0]["steps"][-1]["maneuver"]["type"] == "arrive"
        moments = [got["arrival_range"][0], got["arrival"], got["arrival_range"][1]]
        assert [datetime.fromisoformat(each).timestamp() - fixes[-1][2] for each in moments] == pytest.approx(
            [route["duration_low_s"], route["duration"], route["duration_high_s"]], abs=0.6
        )


def test_one_coordinate_is_a_place_whose_timestamp_is_the_departure(client, router, ends):
    body = {"coordinates": ends[:1], "user": router.users[0]}
    timed = client.post(PREDICT, json=body | {"timestamps": [START_S]}).json()
    assert timed == client.post(PREDICT, json=body | {"departure": MORNING}).json()
    expected = router.predict(source=ends[0][::-1], user=router.users[0], departure=MORNING)
    assert [each["arrival"] for each in timed["predictions"]] == [
        each.arrival.isoformat() for each in expected
    ]
    assert len(expected) == 3


def test_other_spellings_of_a_trip_get_the_same_answer(client, trip):
    times = trip["timestamps"]
    written = [(datetime.fromisoformat(MORNING) + timedelta(seconds=s - START_S)).isoformat() for s in times]
    expected = client.post(PREDICT, json=trip).raise_for_status().json()
    for change in (
        {"timestamps": written},
        {"timestamps": list(map(float, times))},
        {"timestamps": [1000 * s for s in times]},
        {"timestamps": times[::-1], "coordinates": trip["coordinates"][::-1]},
    ):
        assert client.post(PREDICT, json=trip | change).json() == expected, change


@pytest.mark.parametrize(
    ("change", "code", "named"),
    [
        ({"timestamps": None}, "InvalidOptions", "needs timestamps"),
        ({"timestamps": [START_S]}, "InvalidOptions", "one for each"),
        ({"timestamps": [START_S] * 9 + ["soon"]}, "InvalidValue", "Timestamp 9"),
        ({"timestamps": [START_S] * 9 + [None]}, "InvalidValue", "Timestamp 9"),
        ({"count": 11}, "TooBig", "at most 10"),
        ({"count": 0}, "InvalidQuery", "count"),
        ({"colour": "red"}, "InvalidQuery", "colour"),
        ({"waypoints": [0, 9]}, "InvalidOptions", "waypoints"),
        ({"radiuses": [5] * 10}, "InvalidOptions", "radiuses"),
        ({"coordinates": []}, "InvalidQuery", "no coordinates"),
        ({"coordinates": [[0, 0]] * 10}, "NoSegment", "coordinate 9"),
        ({"coordinates": [[0, 0]] * 2001}, "TooBig", "2001"),
        ({"user": "x" * 250_000}, "TooBig", "bytes"),
    ],
)
def test_a_mistake_in_a_prediction_is_named(client, trip, change, code, named):
    response = client.post(PREDICT, json=trip | change)
    assert (response.status_code, response.json()["code"]) == (400, code)
    assert named in response.json()["message"]


@pytest.mark.parametrize(
    ("path", "code", "named"),
    [
        (PREDICT, "NotImplemented", "POST"),
        ("/places", "InvalidQuery", "user is missing"),
        ("/places/someone", "InvalidUrl", "?user="),
        ("/places?user=nobody", "InvalidValue", "nobody"),
        ("/places?user=a&count=101", "TooBig", "at most 100"),
        ("{route}?arrive_by=soon", "InvalidValue", "arrive_by"),
        ("{route}?arrive_by=2024-05-31&departure=2024-05-31", "InvalidOptions", "only one"),
        ("{route}?arrive_by=2024-05-31&confidence=90", "InvalidQuery", "confidence"),
        ("{route}?arrive_by=2024-05-31&confidence=nan", "InvalidQuery", "confidence"),
        ("{route}?confidence=0.5", "InvalidOptions", "needs arrive_by"),
    ],
)
def test_a_mistake_in_a_url_is_named(client, ends, path, code, named):
    response = client.get(path.format(route=path_of(ends)))
    assert (response.status_code, response.json()["code"]) == (400, code)
    assert named in response.json()["message"]


def test_no_value_in_a_prediction_causes_a_500(client, trip):
    values = ["", "nan", -1, 0, 1e308, True, {}, [[]], "\0", "9999-12-31", "2199-12-31T23:59", [0] * 10]
    first, *_, last = trip["coordinates"]
    bodies = [trip | {name: value} for name in (*trip, "count", "departure") for value in values]
    bodies += [
        {"coordinates": [point, last], "timestamps": times}
        for point in (first, last, [0, 0], [180, 90], [0, 91])
        for times in ([START_S] * 2, [0, START_S], [START_S, START_S + 1])
    ]
    assert {client.post(PREDICT, json=body).status_code for body in bodies} == {200, 400}


def test_a_surer_arrival_needs_an_earlier_departure(client, router, ends):
    departures, asked = [], {"source": ends[0][::-1], "destination": ends[1][::-1], "arrive_by": MORNING}
    for confidence in (0.5, 0.9, 0.99):
        options = {"arrive_by": MORNING, "confidence": confidence}
        (route,) = client.get(path_of(ends), params=options).json()["routes"]
        assert route["departure"] == router.route(**asked, confidence=confidence).departure.isoformat()
        departures.append(datetime.fromisoformat(route["departure"]).timestamp())
    assert START_S > departures[0] > departures[1] > departures[2]
    (route,) = client.post("/route/v1/car", json={"coordinates": ends, "arrive_by": START_S}).json()["routes"]
    assert departures[1] + route["duration_high_s"] == pytest.approx(START_S, abs=2)


def test_reasons_come_when_asked_for(client, router, ends):
    user, points = usual_trip(router)
    options = {"user": user, "departure": MORNING}
    route = router.route(source=points[0][::-1], destination=points[1][::-1], **options)
    assert "reasons" not in client.get(path_of(points), params=options).json()["routes"][0]
    reasons = client.get(path_of(points), params=options | {"reasons": "true"}).json()["routes"][0]["reasons"]
    assert reasons == list(map(asdict, router.explain(route, **options)))
    assert reasons[0]["text"].startswith("You drove this")
    for stops in (ends[:1] * 2, [*ends, ends[0]], ends * 6):
        answer = client.get(path_of(stops), params={"arrive_by": MORNING, "reasons": "true"}).json()
        assert {"reasons", "departure"} < answer["routes"][0].keys()


def test_usual_places_are_the_routers_and_a_shorter_list_is_whole(client, router):
    user, _ = usual_trip(router)
    expected = router.usual_places(user)
    answer = client.get("/places", params={"user": user, "count": 2}).json()
    assert answer["total"] == len(expected) > 2
    for got, wanted in zip(answer["places"], expected[:2], strict=True):
        np.testing.assert_allclose(got["location"], wanted.location[::-1], 0, 1e-6)
        assert (got["street"], got["visits"]) == (wanted.street, wanted.visits)
        assert [each["trips"] for each in got["routes"]] == [
            each.trips for each in wanted.routes if each.to < 2
        ]


def questions(client, trip, **headers):
    yield client.post(PREDICT, json=trip, headers=headers)
    yield client.get("/places", params={"user": trip["user"]}, headers=headers)
    options = {"user": trip["user"], "reasons": "true"}
    yield client.get(path_of(trip["coordinates"][::9]), params=options, headers=headers)


def test_another_site_can_read_nothing_about_a_driver(client, trip):
    for reply in questions(client, trip, Origin="https://example.org"):
        assert "access-control-allow-origin" not in reply.headers
        assert (reply.headers["cache-control"], reply.headers["x-content-type-options"]) == (
            "no-store",
            "nosniff",
        )
    assert [reply.status_code for reply in questions(client, trip, Host="example.org")] == [403] * 3


def test_the_token_guards_a_driver_and_nothing_is_logged(router, trip, caplog, capfd):
    caplog.set_level(logging.DEBUG, "nasr_jax")
    with serve(router, token="secret") as client:
        assert [reply.status_code for reply in questions(client, trip)] == [401] * 3
        admitted = {"Authorization": "Bearer secret"}
        assert [reply.status_code for reply in questions(client, trip, **admitted)] == [200] * 3
        assert client.post(PREDICT, json=trip | {"departure": "soon"}, headers=admitted).status_code == 400
    assert (caplog.text, *capfd.readouterr()) == ("", "", "")


def test_predictions_share_the_queue_of_the_routes(router, trip, ends, monkeypatch):
    release, predict = threading.Event(), router.predict
    with serve(router, max_load=3) as client, ThreadPoolExecutor(2) as pool:
        monkeypatch.setattr(router, "predict", lambda **keys: release.wait(60) and predict(**keys))
        replies = as_completed(pool.submit(client.post, PREDICT, json=trip) for _ in range(2))
        try:
            assert next(replies).result().status_code == 503
            assert client.get("/health").json()["load"] == 3
            assert client.get(path_of(ends)).status_code == 503
            assert client.get("/places", params={"user": trip["user"]}).status_code == 503
        finally:
            release.set()
        assert next(replies).result().status_code == 200


def test_a_very_long_trip_holds_up_no_route(client, router, ends, monkeypatch):
    started, release = threading.Event(), threading.Event()
    monkeypatch.setattr(router, "predict", lambda **_: started.set() or (release.wait(90) and []))
    body = {"coordinates": ends * 200, "timestamps": [START_S + 300 * at for at in range(400)]}
    with ThreadPoolExecutor(1) as pool:
        reply = pool.submit(client.post, PREDICT, json=body)
        try:
            assert started.wait(60)
            assert client.get(path_of(ends)).status_code == 200
        finally:
            release.set()
        assert reply.result().json() == {"code": "Ok", "predictions": [], "elsewhere": 1}


def test_nothing_compiles_once_the_server_is_ready(trained_run):
    # In this process, other tests have compiled what the warm-up might miss.
    command = [sys.executable, "-m", "tests.server.first_requests", str(trained_run)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2], check=False)
    assert (done.returncode, done.stdout) == (0, "[]\n"), done.stderr
