"""The manual's page on a fleet's daily work, run as it is written. The fleet is simulated."""

import csv
import io
import json
import re
import shlex
from contextlib import chdir, redirect_stdout
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from nasr_jax import InputError, Router, evaluate, update
from nasr_jax.cli import main
from nasr_jax.datasets.export import export_dataset
from nasr_jax.datasets.simulator import CitySettings, emit_fixes, simulate
from nasr_jax.runs.run import Run
from tests.server.serving import serve
from tests.training.small import SET_SMALL

PAGE = (Path(__file__).parents[1] / "docs/fleet.md").read_text("utf-8")
NEWCOMER = "=new()"


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def write_fleet(folder):
    """The last trips are today's, and some of those a new driver's."""
    simulation = simulate(CitySettings(nodes=300, drivers=4, trips=400))
    dataset, fixes = simulation.dataset, emit_fixes(simulation, interval_s=10, noise_m=3)
    export_dataset(dataset, folder / "roads")
    is_today = dataset.trips.departure > np.quantile(dataset.trips.departure, 0.9)
    for name, today in (("gps.csv", False), ("today.csv", True)):
        rows = [
            (
                NEWCOMER if today and trip % 4 == 0 else dataset.users[dataset.trips.user[trip]],
                f"T{trip}",
                *fix,
            )
            for trip, *fix in zip(*(column.tolist() for column in fixes), strict=True)
            if is_today[trip] == today
        ]
        with (folder / name).open("w", newline="") as file:
            csv.writer(file).writerows([("user", "trip", "time", "lon", "lat"), *rows])


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    """The folder in which the page was run, and what each command printed."""
    folder, printed = tmp_path_factory.mktemp("fleet"), {}
    write_fleet(folder)
    with chdir(folder):
        for line in "".join(blocks("sh")).splitlines():
            program, command, *words = shlex.split(line.partition(" > ")[0])
            if program == "curl":
                with serve(printed["serve"]) as client:
                    printed[program] = client.get(command.removeprefix("http://127.0.0.1:5000")).json()
            elif command == "serve":
                printed[command] = Router.load(words[0])
            else:
                with redirect_stdout(io.StringIO()) as out:
                    quick = [*SET_SMALL, "epochs=1"] * (command == "train")
                    assert main([command, *words, *quick]) == 0, line
                printed[command] = out.getvalue()
    return folder, printed


def test_a_route_has_an_arrival_time_with_a_range(done):
    folder, printed = done
    median, low, high = map(
        float, re.search(r"([\d.]+) min \(([\d.]+) to ([\d.]+)\)", printed["search"]).groups()
    )
    assert low <= median <= high > low
    assert re.search(r"durations +model", printed["info"])
    times = json.loads((folder / "runs/fleet/evaluation.json").read_text())["travel_time"]
    for kind in ("driven", "door_to_door"):
        assert times[kind]["model"]["error"] < times[kind]["speed_limits"]["error"]
        assert 0.6 < times[kind]["model"]["coverage"] < 0.97


def test_a_data_set_keeps_each_trips_id_and_times(done):
    trips = Run.load(done[0] / "runs/fleet").dataset.trips
    rows = [
        row
        for row in csv.DictReader((done[0] / "gps.csv").read_text().splitlines())
        if row["trip"] == trips.ids[0].decode()
    ]
    assert trips.end_fixes["time_s"][0].tolist() == pytest.approx(
        [float(rows[end]["time"]) for end in (0, -1)], abs=1e-3
    )
    assert trips.durations_s()[0] == pytest.approx(np.ptp(trips.end_fixes["time_s"][0]), rel=0.2)


def test_the_matrix_is_served(done):
    durations = np.array(done[1]["curl"]["durations"])
    assert ((durations > 0) == ~np.eye(3, dtype=bool)).all()


def test_detours_are_ranked_and_drawn(done):
    folder, printed = done
    rows = list(csv.DictReader(printed["detours"].splitlines()))
    assert [row["rank"] for row in rows] == ["1", "2", "3"]
    assert float(rows[0]["score"]) >= float(rows[2]["score"]) > 0
    assert min(imread(folder / "detour-3.png").shape[:2]) > 500


def test_an_update_knows_the_new_driver_and_the_same_trips_again_change_nothing(done):
    folder, _ = done
    assert NEWCOMER in Router.load(folder / "runs/tuesday").users
    again = update(folder / "runs/tuesday", folder / "runs/again", traces=folder / "today.csv")
    for name in ("run.json", "weights.npz", "guide.npz", "times.npz"):
        assert (again / name).read_bytes() == (folder / "runs/tuesday" / name).read_bytes()


@pytest.mark.parametrize("name", ["serving", "forgotten"])
def test_a_run_that_has_learned_its_held_out_trips_is_not_evaluated(done, name):
    run = Run.load(done[0] / "runs" / name)
    assert len(run.training_trips) == len(run.dataset.trips)
    with pytest.raises(InputError, match="has learned from its validation and test trips"):
        evaluate(run.folder)


def test_no_file_of_the_run_holds_the_forgotten_driver(done):
    old, new = (Run.load(done[0] / "runs" / name) for name in ("serving", "forgotten"))
    user, weights = old.dataset.users.index("driver2"), old.load_weights()
    own = old.training_trips.take(np.flatnonzero(old.training_trips.user == user))
    others = old.training_trips.take(np.flatnonzero(old.training_trips.user != user))
    routes = [own.route(trip).tobytes() for trip in range(len(own))]
    secrets = {
        "name": [b"driver2"],
        "routes": [route for route in routes if route not in others.edges.tobytes()],
        "departures": [
            np.int64(time_s).tobytes() for time_s in np.setdiff1d(own.departure, others.departure)
        ],
        "end_fixes": [door.tobytes() for door in own.end_fixes if not np.isnan(door["lon"][0])],
        "embedding": [weights.params["observable"]["embeddings"]["users"][user + 1].tobytes()],
        "histories": [row.tobytes() for row in weights.encoded_trips[old.training_trips.user == user]],
    }
    before, after = (
        b"".join(path.read_bytes() for path in run.folder.rglob("*") if path.is_file()) for run in (old, new)
    )
    for kind, traces in secrets.items():
        assert traces, kind
        assert all(trace in before for trace in traces), kind
        assert not any(trace in after for trace in traces), kind
    assert not set(own.ids) & set(new.dataset.trips.ids)
    np.testing.assert_array_equal(
        new.load_guide().counts.edge, np.bincount(others.edges, minlength=new.dataset.network.edge_count)
    )
    assert Router(new).users == tuple(name for name in Router(old).users if name != "driver2")


def test_the_notebook_runs(done):
    names = {}
    with chdir(done[0]):
        exec(blocks("python")[0], names)
    assert names["routes"]["duration_s"].to_pylist()[0] == names["durations_s"][0, 0] == 0
    assert NEWCOMER in {detour.trip.user for detour in names["detours"]}
