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
        type(router), "load", lambda run, costs, **changes: load(run, costs, **changes) if changes else router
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
        ("--query {a} {a} --arrive-by soon", "not a date"),
        ("--query {a} {a} 2024-05-31 --arrive-by 2024-06-01", "chooses the departure"),
        ("--query {a} {a} --arrive-by 2024-06-01 --confidence 90", "between 0 and 1"),
        ("--query {a} {a} --confidence 0.9", "--arrive-by"),
        ("--query {a} {a} --why --format gpx", "text or json"),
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


def test_arrive_by_says_when_to_leave_and_draws_that_route(search, router, trip, tmp_path):
    route = router.route(source=trip[0], destination=trip[-1], arrive_by=MORNING, confidence=0.8)
    words = ["--query", trip[0], trip[-1], "--arrive-by", "2024-05-31", "08:30", "--confidence", 0.8]
    assert json.loads(search(*words, "--format", "json")[1]) == route.to_dict()
    status, out, _ = search(*words, "--map", tmp_path / "route.svg")
    assert status == 0
    assert out.startswith(f"Leave by Fri 2024-05-31 {route.departure:%H:%M:%S}")
    assert f"{route.departure:%H:%M}, simulated" in (tmp_path / "route.svg").read_text("utf-8")


def test_a_rows_own_time_replaces_the_commands_arrive_by(search, router, trip, tmp_path):
    # The first date could be read either way, and the last settles it.
    times = [",01/06/2024 09:00", ",", f"{MORNING},", f"{MORNING},{MORNING}", ",soon", ",13/06/2024 09:00"]
    rows = ["source,destination,departure,Arrive by", *(f"{trip[0]},{trip[-1]},{each}" for each in times)]
    (tmp_path / "queries.csv").write_text("\n".join(rows))
    out = search("--queries", tmp_path / "queries.csv", "--arrive-by", MORNING, "--confidence", 0.6, "--why")[
        1
    ]
    own, default, leaving, both, bad, last = map(json.loads, out.splitlines())
    for result, arrival in ((own, "2024-06-01T09:00"), (default, MORNING), (last, "2024-06-13T09:00")):
        route = router.route(source=trip[0], destination=trip[-1], arrive_by=arrival, confidence=0.6)
        assert result["departure"] == route.departure.isoformat()
    assert (leaving["status"], "departure" in leaving, "reasons" in leaving) == ("ok", False, True)
    assert "line 5" in both["message"]
    assert "line 6" in bad["message"]


def test_why_gives_the_routers_reasons(search, router):
    user = router.users[0]
    nodes = router.usual_places(user)[0].routes[0].nodes
    route = router.route(source=nodes[0], destination=nodes[-1], departure=MORNING, user=user)
    reasons = router.explain(route, departure=MORNING, user=user)
    words = ["--query", nodes[0], nodes[-1], MORNING, "--user", user, "--why"]
    assert json.loads(search(*words, "--format", "json")[1])["reasons"] == list(map(vars, reasons))
    assert "Why this route:\n  You drove this " in search(*words)[1]
    assert "no particular reason" in search("--query", nodes[0], nodes[0], "--why")[1]
    assert search(*words, "--avoid", nodes[-1])[:2] == (1, "status: no_route\n")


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
