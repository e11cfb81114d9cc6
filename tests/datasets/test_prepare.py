import json
import random
from pathlib import Path

import numpy as np
import pandas
import polars
import pytest

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.export import export_dataset
from nasr_jax.datasets.prepare import prepare
from nasr_jax.datasets.simulator import CitySettings
from nasr_jax.errors import InputError, StorageError
from nasr_jax.traces.gcj02 import to_gcj02
from nasr_jax.traces.settings import CutSettings, ReadSettings
from tests.datasets.fleet import fleet, table_of

SHARED = Path(__file__).parents[3] / "shared" / "data"


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    export_dataset(fleet()[0].dataset, tmp_path / "roads")


def prepared(rows, **options):
    Path("gps.csv").write_text(table_of(rows))
    folder = prepare("own", traces="gps.csv", network="roads", **options)
    return Dataset.load(folder), json.loads((folder / "report.json").read_text())


def moved(rows, move):
    lon, lat = move(*np.array([row[3:] for row in rows]).T)
    return [(*row[:3], x, y) for row, x, y in zip(rows, lon, lat, strict=True)]


def routes_of(dataset):
    trips = dataset.trips
    return {(dataset.users[trips.user[trip]], *trips.route(trip).tolist()) for trip in range(len(trips))}


def test_frames_give_the_data_set_of_their_files():
    expected, _ = prepared(fleet()[1])
    from_fixes = Dataset.load(prepare("a", traces=pandas.read_csv("gps.csv"), network="roads"))
    assert routes_of(from_fixes) == routes_of(expected)
    roads = {part: polars.read_csv(f"roads/{part}.csv.gz") for part in ("nodes", "edges")}
    from_routes = Dataset.load(prepare("b", routes=pandas.read_csv("roads/routes.csv.gz"), network=roads))
    np.testing.assert_array_equal(from_routes.network.length_m, expected.network.length_m)
    assert routes_of(from_routes) == routes_of(fleet()[0].dataset)


def test_traces_give_back_the_driven_routes_and_their_times():
    simulation, rows = fleet()
    dataset, report = prepared(rows, cutting=CutSettings(min_nodes=2))
    assert len(routes_of(dataset) & routes_of(simulation.dataset)) >= 0.95 * len(
        routes_of(simulation.dataset)
    )
    driven = simulation.dataset.trips.edges
    assert dataset.travel_times.edge_s[driven].sum() == pytest.approx(simulation.step_s.sum(), rel=0.08)
    assert np.abs(dataset.trips.departure - simulation.dataset.trips.departure).max() < 30
    assert (report["diagnosis"], report["matching"]["long_trip_rate"]) == (None, 1)
    assert 1 <= report["matching"]["median_distance_m"] <= 4


def test_the_report_accounts_for_every_fix_and_says_which_zone_was_assumed():
    rows = fleet()[1]
    dataset, report = prepared([*rows, *rows[:7], (*rows[0][:2], 1e9, 0, 0)])
    dropped = {"repeated": 7, "at (0, 0)": 1}
    assert report["fixes"] == {"read": len(rows) + 8, "kept": len(rows), "dropped": dropped}
    assert report["routes"]["kept"] == len(dataset.trips)
    assert "No --timezone was given" in Path("data/own/report.txt").read_text()
    assert Path("data/own/report.png").read_bytes().startswith(b"\x89PNG")


def test_the_order_of_rows_leaves_no_trace():
    rows = fleet()[1]
    shuffled = random.Random(0).sample(rows, len(rows))
    assert prepared(rows)[0].fingerprint() == prepared(shuffled)[0].fingerprint()


def test_swapped_coordinates_are_named_and_a_flag_mends_them():
    rows = fleet()[1]
    swapped = moved(rows, lambda lon, lat: (lat, lon))
    with pytest.raises(InputError, match=r"look swapped\. Pass --swap-lat-lon"):
        prepared(swapped)
    mended = prepared(swapped, reading=ReadSettings(swap_lat_lon=True))[0]
    assert mended.fingerprint() == prepared(rows)[0].fingerprint()


def test_gcj02_is_named_and_a_flag_converts_it():
    rows = fleet()[1]
    assert "Pass --gcj02" in prepared(moved(rows, to_gcj02))[1]["diagnosis"]
    converted, report = prepared(moved(rows, to_gcj02), reading=ReadSettings(gcj02=True))
    assert (routes_of(converted), report["diagnosis"]) == (routes_of(prepared(rows)[0]), None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: moved(rows, lambda lon, lat: (lon + 5, lat - 9)), r"another city.* 1,\d\d\d km"),
        (lambda rows: moved(rows, lambda lon, lat: (1e4 * lon, 1e5 * lat)), "Convert them to WGS 84"),
        (lambda rows: rows[::150], "raise --max-gap-s"),
    ],
)
def test_traces_that_give_no_route_get_the_likely_cause_and_replace_nothing(change, message):
    before = prepared(fleet()[1])[0].fingerprint()
    with pytest.raises(InputError, match=message):
        prepared(change(fleet()[1]))
    assert Dataset.load("data/own").fingerprint() == before


@pytest.mark.parametrize("limit", ["fixes.MAX_USER_FIXES", "routes.MAX_TRIP_FIXES"])
def test_too_many_fixes_in_a_trace_are_refused(monkeypatch, limit):
    monkeypatch.setattr(f"nasr_jax.traces.{limit}", 20)
    with pytest.raises(InputError, match=r"The user 'driver\d' has .* limit"):
        prepared(fleet()[1])


def test_matched_routes_are_taken_as_they_are_and_the_name_then_finds_them():
    folder = prepare("own", routes="roads/routes.csv.gz", network="roads", timezone="asia/shanghai")
    assert routes_of(Dataset.load(folder)) == routes_of(fleet()[0].dataset)
    assert Dataset.load(folder).timezone == "Asia/Shanghai"
    assert prepare("own") == folder == Path("data/own")


def test_the_demo_is_called_simulated():
    folder = prepare("demo", city=CitySettings(nodes=150, trips=50))
    assert len(Dataset.load(folder).trips) == 50
    assert (folder / "report.txt").read_text().startswith("Simulated")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Nothing to prepare"),
        ({"name": "porto"}, "'porto' is none of demo, beijing_taxi"),
        ({"name": "demo", "traces": "roads"}, "demo is simulated"),
        ({"name": "own", "routes": "roads"}, "--network"),
        ({"name": "own", "routes": "roads", "traces": "roads"}, "not both"),
        ({"traces": "roads", "network": "roads"}, "--out"),
        ({"name": "porto_taxi", "city": CitySettings()}, "for demo only"),
    ],
)
def test_inputs_that_do_not_go_together_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        prepare(**arguments)


def test_a_folder_of_other_files_is_not_replaced():
    with pytest.raises(StorageError, match="would be lost"):
        prepare("demo", out="roads")


@pytest.mark.skipif(not SHARED.is_dir(), reason="the real data in ../shared is absent")
@pytest.mark.parametrize(
    ("name", "traces", "network", "least_routes"),
    [
        ("porto_taxi", "porto/raw/train.csv.gz", "porto/network", 7000),
        ("san_francisco_taxi", "san_francisco/raw/cabspotting_12_cabs.tar.gz", "san_francisco/network", 7000),
    ],
)
def test_over_nine_in_ten_real_trips_are_matched(name, traces, network, least_routes):
    folder = prepare(name, traces=SHARED / traces, network=SHARED / network)
    report = json.loads((folder / "report.json").read_text())
    assert report["matching"]["long_trip_rate"] > 0.9
    assert report["matching"]["whole_trip_rate"] > 0.9
    assert report["dataset"]["routes_of_10_nodes"] > least_routes
    assert report["diagnosis"] is None
