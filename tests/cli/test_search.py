import json
import shutil
import subprocess
import sys

import pytest
from matplotlib.image import imread

from nasr_jax.cli import main
from tests.server.serving import MORNING, longest_trips, middle_of_a_street


@pytest.fixture
def search(trained_run, router, capsys, monkeypatch):
    """Run the command on the router that is loaded already. Returns its status, stdout and stderr."""
    load = type(router).load
    monkeypatch.setattr(
        type(router), "load", lambda run, **changes: load(run, **changes) if changes else router
    )

    def search(*words):
        return main(["search", "--run", str(trained_run), *map(str, words)]), *capsys.readouterr()

    return search


@pytest.fixture
def trip(town):
    return town.network.node_ids[longest_trips(town)[0]].tolist()


def test_coordinates_and_ids_give_the_routers_route(search, router, town, trip):
    network, user = town.network, router.users[0]
    expected = router.route(source=trip[0], destination=trip[-1], departure=MORNING, user=user).to_dict()
    source, destination = (
        f"{network.lat[n]}, {network.lon[n]}" for n in network.find_nodes([trip[0], trip[-1]])
    )
    typed = f"{source} {destination} 2024-05-31 08:30"
    for query in ([trip[0], trip[-1], MORNING], [typed], typed.split()):
        status, out, err = search("--query", *query, "--user", user, "--format", "json")
        assert (status, json.loads(out), err) == (0, expected, "")


def test_via_avoid_alternatives_and_settings_reach_the_router(search, town, trip):
    def result(*words):
        return json.loads(search("--query", trip[0], trip[-1], MORNING, "--format", "json", *words)[1])

    plain = result()["nodes"]
    aside = next(node for node in town.network.node_ids.tolist() if node not in plain)
    assert aside in result("--via", aside)["nodes"]
    assert plain[8] not in result("--avoid", plain[8])["nodes"]
    assert result("--alternatives", 1)["alternatives"][0]["nodes"] != plain
    assert result("--set", "expansion_budget=2")["status"] == "budget_spent"


def test_headings_reach_the_router_from_flags_and_from_columns(search, router, trip, tmp_path):
    _, (lon, lat), bearing = middle_of_a_street(router.dataset.network)
    place, back = f"{lat},{lon}", (bearing + 180) % 360
    asked = {"source": place, "destination": place, "departure": MORNING}
    expected = router.route(**asked, heading=bearing, arrival_heading=back).to_dict()
    assert expected["length_m"] > 50
    flags = ["--heading", bearing, "--arrival-heading", back, "--format", "json"]
    assert json.loads(search("--query", place, place, MORNING, *flags)[1]) == expected
    rows = [
        "source;destination;departure;Heading (°);arrival heading;so_far",
        f"{place};{place};{MORNING};{bearing};{back};",
    ]
    rows += [f"{place};{place};;;;", f";{trip[-1]};;;;{trip[0]} {trip[1]}"]
    (tmp_path / "queries.csv").write_text("\n".join(rows), "utf-8")
    turned, still, going = map(json.loads, search("--queries", tmp_path / "queries.csv")[1].splitlines())
    assert (turned["nodes"], still["length_m"], going["nodes"][0]) == (expected["nodes"], 0, trip[1])


def test_the_trip_so_far_is_node_ids_or_a_table_of_fixes(search, router, trip, tmp_path):
    expected = router.route(so_far=trip[:6], destination=trip[-1], departure=MORNING).to_dict()
    assert (
        json.loads(search("--so-far", *trip[:6], "--query", trip[-1], MORNING, "--format", "json")[1])
        == expected
    )
    network = router.dataset.network
    rows = [
        f"2024-05-31 08:{minute:02},{network.lat[node]},{network.lon[node]}"
        for minute, node in enumerate(network.find_nodes(trip[:6]))
    ]
    (tmp_path / "fixes.csv").write_text("\n".join(["time,lat,lon", *rows]))
    status, out, _ = search("--so-far", tmp_path / "fixes.csv", "--query", trip[-1], "--format", "json")
    assert (status, json.loads(out)["nodes"][0]) == (0, trip[5])


def test_an_unknown_user_is_said_on_stderr(search, router, trip):
    status, out, err = search("--query", trip[0], trip[-1], "--user", router.users[0].upper() + "x")
    assert status == 0
    assert "personalized: false" in out
    assert "is unknown" in err


def test_no_route_exits_1(search, trip):
    status, out, err = search("--query", trip[0], trip[-1], "--avoid", trip[-1])
    assert (status, out) == (1, "status: no_route\n")
    assert "Avoid fewer roads" in err


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("--query {a}", "lacks a destination"),
        ("--query {a} 999999999", "no node"),
        ("--query {a} 0,0", "from any road"),
        ("--query {a} {a} soon", "not a date"),
        ("--query {a} {a} --map route.doc", ".html"),
        ("--query {a} {a} --set width=3", "cannot change"),
        ("--queries absent.csv", "absent.csv"),
        ("--queries absent.csv --format gpx", "JSON Lines"),
    ],
)
def test_a_mistake_is_one_line_and_exits_2(search, trip, words, named):
    status, out, err = search(*words.format(a=trip[0]).split())
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert named in err


def test_a_table_gets_a_line_for_each_row_in_order(search, router, trip, tmp_path):
    rows = [f"{trip[0]},{node},{MORNING},{router.users[1]}" for node in trip[1:]]
    rows[2:2] = ["1,2,3,4,5,6", f"{trip[0]},nowhere,,", f"{trip[0]},{trip[1]},soon,"]
    (tmp_path / "queries.csv").write_text("\n".join(["source,destination,departure,user", *rows]))
    status, out, _ = search("--queries", tmp_path / "queries.csv")
    results = [json.loads(line) for line in out.splitlines()]
    assert status == 0
    for line, result in enumerate(results[2:5], 4):
        assert result["status"] == "invalid_query"
        assert f"line {line}" in result["message"]
    good = results[:2] + results[5:]
    assert [(result["nodes"][-1], result["personalized"]) for result in good] == [
        (node, True) for node in trip[1:]
    ]


def test_maps_are_written(search, trip, tmp_path):
    for name in ("route.png", "route.html"):
        assert search("--query", trip[0], trip[-1], "--map", tmp_path / name)[0] == 0
    assert min(imread(tmp_path / "route.png").shape[:2]) > 500
    assert '"label":"Shortest"' in (tmp_path / "route.html").read_text("utf-8")


def test_the_module_takes_the_newest_run_and_imports_nothing_needless(trained_run, trip, tmp_path):
    shutil.copytree(trained_run, tmp_path / "runs" / "town")
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "nasr_jax.search",
        "--query",
        f"{trip[0]} {trip[-1]}",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "jax" in imported
    assert not imported & {"pyarrow", "matplotlib", "orbax", "optax", "fastapi"}
    assert "town, the newest run" in done.stderr
    assert f"Arrive at node {trip[-1]}" in done.stdout
