"""`nasr predict` and `nasr places`."""

import json
import re
from dataclasses import replace
from pathlib import Path

import pytest

from nasr_jax.cli import main
from nasr_jax.datasets.simulator import simulate
from nasr_jax.output.drivers import places_as_text
from tests.server.serving import MORNING, longest_trips


@pytest.fixture
def nasr(trained_run, router, capsys, monkeypatch):
    """Run a command on the router that is loaded already. Returns its status, stdout and stderr."""
    monkeypatch.setattr(type(router), "load", lambda *_: router)

    def nasr(command, *words):
        run = ["--run"] * (command == "predict") + [str(trained_run)]
        return main([command, *run, *map(str, words)]), *capsys.readouterr()

    return nasr


@pytest.fixture
def trip(town):
    return town.network.node_ids[longest_trips(town)[0]].tolist()


def test_each_way_to_give_the_start_gets_the_routers_predictions(nasr, router, town, trip, tmp_path):
    network, user = town.network, router.users[0]
    places = [(float(network.lat[node]), float(network.lon[node])) for node in network.find_nodes(trip[:6])]
    fixes = [(*place, f"2024-05-31 08:0{minute}") for minute, place in enumerate(places)]
    (tmp_path / "fixes.csv").write_text(
        "\n".join(["lat,lon,time", *(",".join(map(str, fix)) for fix in fixes)])
    )
    for words, query in [
        (["--so-far", *trip[:6], "--departure", MORNING], {"so_far": trip[:6], "departure": MORNING}),
        (["--so-far", tmp_path / "fixes.csv", "--count", 1], {"so_far": fixes, "count": 1}),
        (["--source", trip[0], "--departure", MORNING], {"source": trip[0], "departure": MORNING}),
        (
            ["--source", f"{places[0][0]},", places[0][1], "--departure", "2024-05-31", "08:30"],
            {"source": places[0], "departure": MORNING},
        ),
    ]:
        status, out, err = nasr("predict", *words, "--user", user, "--format", "json")
        expected = [prediction.to_dict() for prediction in router.predict(**query, user=user)]
        assert (status, json.loads(out), err) == (0, expected, "")


def test_the_text_and_the_map_show_each_destination(nasr, router, trip, tmp_path):
    words = ["--so-far", *trip[:6], "--departure", MORNING, "--map", tmp_path / "map.svg"]
    status, out, err = nasr("predict", *words, "--user", "nobody")
    assert (status, "is unknown" in err) == (0, True)
    for rank, prediction in enumerate(router.predict(so_far=trip[:6], departure=MORNING), 1):
        assert f"{prediction.probability:.0%}  {prediction.street}" in out
        assert f"arrives at {prediction.arrival:%H:%M} (" in out
        assert f"{rank}. {prediction.street}" in (tmp_path / "map.svg").read_text("utf-8")
    assert sum(map(int, re.findall(r"(\d+)%", out))) == pytest.approx(100, abs=2)


def test_nothing_to_offer_exits_1(nasr, router, trip, monkeypatch):
    monkeypatch.setattr(router.predictor, "guesses", lambda *_: [])
    assert nasr("predict", "--source", trip[0], "--format", "json")[:2] == (1, "[]\n")


def test_places_are_listed_with_their_routes(nasr, router):
    user = router.users[0]
    places = router.usual_places(user)
    assert json.loads(nasr("places", "--user", user, "--format", "json")[1]) == [
        each.to_dict() for each in places
    ]
    status, out, _ = nasr("places", "--user", user, "--top", 1)
    first, *routes = out.splitlines()
    assert (status, len(routes)) == (0, 2 * len(places[0].routes))
    assert first.startswith(f" 1. {places[0].street} (")
    assert f"{places[0].visits} visits" in first
    route = places[0].routes[0]
    assert f"to {route.to + 1}. {places[route.to].street}: {route.trips} trips" in routes[0]
    assert "\x1b" not in places_as_text([replace(place, street="\x1b[2J") for place in places])


def test_make_demo_asks_about_a_trip_that_its_driver_often_makes():
    recipes = (Path(__file__).parents[2] / "Makefile").read_text("utf-8")
    user, source, destination = re.search(r"--user (\w+) --query (\d+) (\d+)", recipes).groups()
    city = simulate().dataset
    first, last = (city.network.node_ids[nodes] for nodes in city.trips.end_nodes(city.network))
    own = city.trips.user == city.users.index(user)
    assert (own & (first == int(source)) & (last == int(destination))).sum() > 10
    assert f"--user {user} --source {source} " in recipes


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("predict --source 999999999", "no node"),
        ("predict --source {a} --count 0", "1 to 10"),
        ("predict --source {a} --departure soon", "not a date"),
        ("predict --source {a} --map map.doc", ".png"),
        ("predict --so-far absent.csv", "absent.csv"),
        ("places --user Driver1", "closest known name is 'driver1'"),
        ("places --user driver1 --top 0", "1 or more"),
    ],
)
def test_a_mistake_is_one_line_and_exits_2(nasr, trip, words, named):
    status, out, err = nasr(*words.format(a=trip[0]).split())
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert named in err
