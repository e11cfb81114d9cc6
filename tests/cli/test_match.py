import csv
import io
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.csv
import pytest

import nasr_jax
from nasr_jax.cli import main
from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.export import export_dataset
from nasr_jax.datasets.travel_times import TravelTimes
from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.roads.positions import RoadPath, trace
from nasr_jax.traces.settings import CutSettings
from tests.datasets.fleet import table_of
from tests.traces.town import PLANE, START_S, drive, town, wait

STRAIGHT, CORNER = [1, 11, 21, 31, 41, 51, 61, 71], [3, 13, 23, 33, 34, 35]


def write(drives):
    """Each drive is a user, a trip's id, its start in hours, and its rows."""
    rows = [
        (user, trip, START_S + 3600 * hours + seconds, *np.concatenate(PLANE.unproject(np.array([xy]))))
        for user, trip, hours, fixes in drives
        for seconds, *xy in fixes.tolist()
    ]
    Path("gps.csv").write_text(table_of(rows), encoding="utf-8")


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    """The street from 31 to 41 is one-way against the drives along `STRAIGHT`."""
    monkeypatch.chdir(tmp_path)
    network = town(without=[(31, 41)])
    trips = Trips.from_routes([[0]], user=[0], departure=[START_S])
    export_dataset(
        Dataset("town", network, trips, ("van",), "UTC", TravelTimes.free_flow(network)), Path("roads")
    )
    write(
        [
            ("=Zoë", "late", 2, drive(STRAIGHT)),
            ("=Zoë", "007", 0, wait(drive(CORNER), 6, 900)),
            ("van", "away", 0, drive([(9e4, 0), (9.02e4, 0)])),
        ]
    )


def printed(capsys, options=""):
    assert main(f"match --network roads --traces gps.csv {options}".split()) == 0
    return capsys.readouterr()


def test_each_trip_is_a_line_with_its_own_id_and_a_long_stop_does_not_cut_it(capsys):
    out, err = printed(capsys, "--timezone Europe/Rome")
    lines = [json.loads(line) for line in out.splitlines()]
    names = ("user", "trip", "departure", "duration_s", "bridged", "pieces")
    assert [tuple(line[name] for name in names) for line in lines] == [
        ("=Zoë", "007", "2024-05-31T10:00:00+02:00", 1000, False, [CORNER]),
        ("=Zoë", "late", "2024-05-31T12:00:00+02:00", 140, True, [STRAIGHT]),
        ("van", "away", "2024-05-31T10:00:00+02:00", 20, False, []),
    ]
    assert [line["length_m"] for line in lines] == pytest.approx([1000, 1400, 0], abs=2)
    assert "2 in one piece, 1 with a bridge, 1 not matched" in err
    for source in ("gps.csv", pyarrow.csv.read_csv("gps.csv")):
        trips = nasr_jax.match(source, network="roads", timezone="Europe/Rome")
        assert [trip.to_dict() for trip in trips] == lines


def test_csv_has_a_row_for_each_trip_road_or_fix_and_no_formula(capsys):
    trips, roads, fixes = (
        list(csv.DictReader(io.StringIO(printed(capsys, f"--format csv --rows {rows}").out)))
        for rows in ("trips", "roads", "fixes")
    )
    assert [(row["user"], json.loads(row["pieces"])) for row in trips[1:]] == [
        ("'=Zoë", [STRAIGHT]),
        ("van", []),
    ]
    assert [(row["from_node"], row["bridge"]) for row in roads if row["bridge"]] == [("31", "wrong_way")]
    assert len(fixes) == len(Path("gps.csv").read_bytes().splitlines()) - 1
    assert (fixes[0]["distance_m"], fixes[-1]["distance_m"]) == ("0.0", "")


def test_geojson_draws_the_way_as_it_was_driven(capsys):
    trips, roads, fixes = (
        [
            each["geometry"]
            for each in json.loads(printed(capsys, f"--format geojson --rows {rows}").out)["features"]
        ]
        for rows in ("trips", "roads", "fixes")
    )
    x_m = PLANE.project(*np.array(trips[1]["coordinates"]).T)[:, 0]
    np.testing.assert_allclose(x_m, range(0, 1401, 200), atol=0.2)
    assert roads[8]["coordinates"] == trips[1]["coordinates"][3:5]
    assert fixes[0]["coordinates"] == trips[0]["coordinates"][0]
    assert trips[2] is fixes[-1] is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--network roads --swap-lat-lon", "Leave out --swap-lat-lon"),
        ("--network roads --max-gap-s 2", "raise --max-gap-s"),
        ("--network roads --rows fixes", "pass --format csv"),
        ("--network roads --timezone Mars", "Mars"),
        ("--run roads", "roads"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(capsys, options, message):
    assert main(f"match --traces gps.csv {options}".split()) == 2
    out, err = capsys.readouterr()
    assert (out, len(err.splitlines())) == ("", 1)
    assert message in err


@pytest.mark.parametrize("roads", [{}, {"run": "run", "network": "roads"}])
def test_python_needs_a_run_or_a_network(roads):
    with pytest.raises(nasr_jax.InputError, match="one of the two"):
        nasr_jax.match("gps.csv", **roads)


def test_a_data_set_learns_no_bridge_but_remembers_the_usual_ones_of_its_training_period():
    write([("van", hours, hours, drive(STRAIGHT if hours < 5 else CORNER)) for hours in range(10)])
    cutting = CutSettings(min_nodes=2)
    folder = nasr_jax.prepare(network="roads", traces="gps.csv", out="set", cutting=cutting)
    dataset, report = Dataset.load(folder), json.loads((folder / "report.json").read_text())
    network, trips = dataset.network, dataset.trips

    def nodes(edges):
        return network.node_ids[network.nodes_along(edges)].tolist()

    routes = [nodes(trips.route(trip)) for trip in range(len(trips))]
    assert routes == [STRAIGHT[:4], STRAIGHT[4:]] * 5 + [CORNER] * 5
    names = ("whole_trip_rate", "whole_legal_trip_rate", "bridges", "breaks")
    assert [report["matching"][name] for name in names] == [1, 0.5, 5, 0]
    assert report["fixes"]["read"] == 5 * 29 + 5 * 21
    assert nodes(dataset.illegal_moves.usual(trips.of_split(Split.TRAIN)).wrong_way) == [41, 31]
    assert len(dataset.illegal_moves.usual(trips.take(np.arange(6))).wrong_way) == 0
    replace(dataset, name="again").save(folder)
    assert len(Dataset.load(folder).illegal_moves.rows) == 5


def test_a_run_fills_ten_minutes_between_two_fixes_better_than_its_network(trained_run):
    dataset = Dataset.load(trained_run / "dataset")
    export_dataset(dataset, Path("city"))
    network, trips = dataset.network, dataset.trips.of_split(Split.TEST)
    ends = [trace(network, RoadPath.along(trips.route(trip)))[0][[0, -1]] for trip in range(len(trips))]
    rows = [
        ("van", f"t{n}", START_S + 3600 * n + 600 * end, *xy[end])
        for n, xy in enumerate(ends)
        for end in (0, 1)
    ]
    Path("gps.csv").write_text(table_of(rows))

    def right_edges(**roads):
        found = nasr_jax.match("gps.csv", **roads)
        assert [len(trip.pieces) for trip in found] == [1] * len(trips)
        return sum(np.isin(trips.route(n), trip.paths[0].edges).sum() for n, trip in enumerate(found))

    assert right_edges(run=trained_run) > right_edges(network="city")
