"""The table service, POST, and more of OSRM's clients."""

import json
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, permutations

import numpy as np
import pytest
from routingpy import OSRM

from nasr_jax.roads.geometry import haversine_m
from nasr_jax.routing.table import Table
from tests.server.serving import CLIENTS, MORNING, longest_trips, lonlat, needs_clients, path_of


@pytest.fixture(scope="module")
def places(town):
    return lonlat(town.network, *np.concatenate([nodes[[0, -1]] for nodes in longest_trips(town, 3)]))


def test_routingpy_gets_the_routers_table(client, router, places):
    user, osrm = router.users[0], OSRM(str(client.base_url).rstrip("/"))
    got = osrm.matrix(places, sources=[4, 0], destinations=[1, 2, 0], user=user, departure=MORNING)
    ends = ([places[at][::-1] for at in chosen] for chosen in ([4, 0], [1, 2, 0]))
    np.testing.assert_allclose(
        [got.durations, got.distances], router.table(*ends, user=user, departure=MORNING), atol=0.06
    )
    np.testing.assert_allclose(
        [each["location"] for each in got.raw["sources"]], [places[4], places[0]], 0, 1e-6
    )


def test_vroom_finds_the_best_round_of_a_table(client, places):
    vroom = pytest.importorskip("vroom")
    seconds = np.round(client.get(path_of(places, "table")).json()["durations"]).astype(np.uint32)
    problem = vroom.Input()
    problem.set_durations_matrix("car", seconds)
    problem.add_vehicle(vroom.Vehicle(1, start=0, end=0))
    problem.add_job([vroom.Job(stop, location=stop) for stop in range(1, len(places))])
    rounds = ([0, *order, 0] for order in permutations(range(1, len(places))))
    best = min(sum(int(seconds[leg]) for leg in pairwise(stops)) for stops in rounds)
    assert problem.solve(exploration_level=5, nb_threads=1).summary.duration == best


def test_a_cell_without_a_route_is_null_or_as_the_crow_flies(client, router, ends, monkeypatch):
    monkeypatch.setattr(router, "table", lambda *_, **__: Table(*np.array([[[0, np.nan], [50, 0]]] * 2)))
    plain = client.get(path_of(ends, "table"), params={"skip_waypoints": "true"}).json()
    assert plain == {"code": "Ok", "durations": [[0, None], [50, 0]]}
    answer = client.get(path_of(ends, "table"), params={"fallback_speed": 10, "scale_factor": 2}).json()
    assert answer["fallback_speed_cells"] == [[0, 1]]
    np.testing.assert_allclose(
        answer["durations"], [[0, haversine_m(*ends[0], *ends[1]) / 5], [100, 0]], atol=0.06
    )


def test_a_route_is_answered_while_a_table_is_being_filled(client, router, ends, monkeypatch):
    table, started, go_on = router.table, threading.Event(), threading.Event()

    def slow(*places, **keys):
        started.set()
        go_on.wait(60)
        return table(*places, **keys)

    monkeypatch.setattr(router, "table", slow)
    with ThreadPoolExecutor(1) as pool:
        filling = pool.submit(client.get, path_of(ends, "table"))
        assert started.wait(60)
        assert (client.get(path_of(ends)).json()["code"], filling.done()) == ("Ok", False)
        go_on.set()
        assert filling.result().json()["code"] == "Ok"


@pytest.mark.parametrize(
    ("service", "query", "body"),
    [
        (
            "route",
            "steps=true&annotations=nodes,speed&bearings=;0,180;&waypoints=0;2",
            {
                "steps": True,
                "annotations": ["nodes", "speed"],
                "bearings": [None, [0, 180], None],
                "waypoints": [0, 2],
            },
        ),
        (
            "route",
            "radiuses=5;unlimited;&continue_straight=false",
            {
                "radiuses": [5, "unlimited", None],
                "continue_straight": False,
                "hints": ["x", None, None],
                "format": "json",
            },
        ),
        ("table", "sources=1&annotations=duration,distance", {"sources": [1], "annotations": True}),
        ("match", "timestamps=100;110;120", {"timestamps": [100, 110, 120]}),
    ],
)
def test_a_post_gets_the_answer_of_the_same_get(client, town, service, query, body):
    points, when = (
        lonlat(town.network, *longest_trips(town)[0][:3]),
        {"departure": MORNING} if service != "match" else {},
    )
    got = client.get(f"{path_of(points, service)}?{query}" + f"&departure={MORNING}" * bool(when)).json()
    assert got["code"] == "Ok"
    assert client.post(f"/{service}/v1/driving", json={"coordinates": points} | body | when).json() == got


@pytest.mark.parametrize(
    ("service", "body", "code"),
    [
        ("route", "{", "InvalidQuery"),
        ("route", "[" * 100_000, "InvalidQuery"),
        ("route", '{"coordinates": [[[1]]]}', "InvalidQuery"),
        ("route", '{"coordinates": [[NaN, 0], [0, 0]]}', "InvalidQuery"),
        ("route", '{"coordinates": "\\ud800", "\\ud800": 1}', "InvalidQuery"),
        ("route", '{"coordinates": [[0, 0], [0, 0]], "colour": 1}', "InvalidQuery"),
        ("table", " " * 300_000, "TooBig"),
        ("table", json.dumps({"coordinates": [[0, 0]] * 1001}), "TooBig"),
        ("nearest", '{"coordinates": [[0, 0]]}', "NotImplemented"),
    ],
    ids=range(9),
)
def test_a_bad_body_gets_osrms_code(client, service, body, code):
    response = client.post(f"/{service}/v1/driving", content=body)
    assert (response.status_code, response.json()["code"]) == (400, code)


def test_by_legs_gives_each_leg_its_line(client, places):
    def route(overview):
        params = {"overview": overview, "geometries": "geojson", "departure": MORNING}
        return client.get(path_of(places[:3]), params=params).json()["routes"][0]

    by_legs = route("by_legs")
    first, second = (leg["geometry"]["coordinates"] for leg in by_legs["legs"])
    assert "geometry" not in by_legs
    assert first + second[1:] == route("full")["geometry"]["coordinates"]


@needs_clients
def test_osrm_text_instructions_words_every_kind_of_step(client, places):
    legs = client.get(path_of(places), params={"steps": "true"}).json()["routes"][0]["legs"]
    steps = [step for leg in legs for step in leg["steps"]]
    special = {
        "roundabout": "2nd exit",
        "exit roundabout": "Exit the",
        "fork": "Keep left",
        "merge": "Merge left",
    }
    special |= {"on ramp": "ramp on the left", "off ramp": "ramp on the left"}
    steps += [
        steps[1] | {"maneuver": {"type": kind, "modifier": "slight left", "exit": 2}} for kind in special
    ]
    script = """const words = require("osrm-text-instructions")("v5");
        for (const step of JSON.parse(require("fs").readFileSync(0)))
          console.log(words.compile("en", step));"""
    done = subprocess.run(
        ["node", "-e", script],
        input=json.dumps(steps),
        cwd=CLIENTS.parent,
        capture_output=True,
        text=True,
        check=True,
    )
    texts = done.stdout.splitlines()
    assert (len(texts), texts[0][:5]) == (len(steps), "Head ")
    assert not [text for text in texts if "undefined" in text or "{" in text]
    assert [words in text for words, text in zip(special.values(), texts[-len(special) :], strict=True)] == [
        True
    ] * len(special)
