"""The files of `nasr roads`. Node 23 of the maps is in column 2 and row 3."""

import csv
import json
from dataclasses import replace

import numpy as np
import pyarrow.parquet
import pyogrio
import pytest
import shapely

from experiments.newer_map import write_map
from nasr_jax import Dataset, export_roads, prepare, road_table
from nasr_jax.cli import main
from nasr_jax.datasets.travel_times import TravelTimes
from nasr_jax.datasets.trips import Trips
from nasr_jax.traces.settings import CutSettings
from tests.datasets.fleet import table_of
from tests.datasets.small import small_dataset
from tests.roads.maps import read_osm
from tests.traces.town import PLANE, START_S, drive
from tests.traces.town import town as grid

NAME, NIGHT_S = '=HYPERLINK("São João"), 1', START_S - 6 * 3600


@pytest.fixture
def street(tmp_path):
    """Three drivers take a street at 08:00 at 10 km/h, and at night at 40. The first goes on to their home.

    A fourth driver's trip is for testing.
    """
    ways = [([1, 2, 3], {"name": NAME}), ([3, 4], {"highway": "service"}), ([4, 5], {}), ([3, 13], {})]
    network = read_osm(tmp_path, ways).network
    nodes = network.find_nodes([1, 3, 4, 5, 13])
    *route, home = network.find_edges(nodes[[0, 1, 2, 1]], nodes[[1, 2, 3, 4]])
    trips = Trips.from_routes(
        [route] * 60 + [[route[0], home]] * 5 + [route],
        user=[0, 1, 2] * 20 + [0] * 5 + [3],
        departure=[START_S] * 30 + [NIGHT_S] * 30 + [START_S + 4 * 3600] * 6,
        split=[0] * 65 + [2],
    )
    speed_kph = np.repeat([10] * 30 + [40] * 30 + [16] * 6, trips.sizes)
    trips = replace(trips, step_s=(3.6 * network.length_m[trips.edges] / speed_kph).astype(np.float32))
    times = TravelTimes.learn(network, trips, trips.step_s, "UTC")
    return Dataset("street", network, trips, ("a", "b", "c", "d"), "UTC", times)


def by_road(table):
    return {(row["from_node"], row["to_node"]): row for row in table.to_pylist()}


def test_a_road_has_its_volume_and_speed_by_period(street):
    roads = by_road(road_table(street))
    expected = {"trips": 65, "drivers": 3, "speed_kph": 16, "trips_morning_rush": 30, "trips_night": 30}
    expected |= {"speed_kph_morning_rush": 10, "speed_kph_night": 40}
    assert {name: roads[1, 3][name] for name in expected} == pytest.approx(expected, 0.02)
    assert [road for road, row in roads.items() if row["driven_through"]] == [(3, 4)]
    assert by_road(road_table(street, held_out=True))[1, 3]["drivers"] == 4


def test_what_rests_on_few_drivers_is_left_out_and_counted(street, tmp_path, capsys):
    roads, every = (by_road(road_table(street, **options)) for options in ({}, {"min_drivers": 1}))
    assert every.keys() - roads.keys() == {(3, 13)}
    assert (roads[1, 3]["trips_day"], roads[1, 3]["speed_kph_day"], every[1, 3]["trips_day"]) == (
        None,
        None,
        5,
    )
    street.save(tmp_path / "set")
    assert main(["roads", str(tmp_path / "set"), "--out", str(tmp_path / "roads.csv")]) == 0
    assert "1 roads, 2 periods of roads, and 0 contradictions" in capsys.readouterr().err


@pytest.mark.parametrize("min_drivers", [3, 9])
def test_every_format_holds_the_same_table(street, tmp_path, min_drivers):
    table = road_table(street, min_drivers=min_drivers)
    paths = {
        form: export_roads(street, tmp_path / f"roads.{form.upper()}", min_drivers=min_drivers)
        for form in ("csv", "parquet", "geojson", "gpkg")
    }
    assert pyarrow.parquet.read_table(paths["parquet"]).to_pylist() == table.to_pylist()
    figures, lines = table.drop_columns("geometry").to_pylist(), shapely.from_wkb(table["geometry"])
    features = json.loads(paths["geojson"].read_text("utf-8"))["features"]
    assert [feature["properties"] for feature in features] == figures
    assert [shapely.geometry.shape(feature["geometry"]) for feature in features] == lines.tolist()
    meta, layer = pyogrio.read_arrow(paths["gpkg"])
    assert (meta["crs"], layer.select(table.column_names[:-1]).to_pylist()) == ("EPSG:4326", figures)
    rows = list(csv.DictReader(paths["csv"].read_text("utf-8").splitlines()))
    assert [shapely.from_wkt(row["geometry"]) for row in rows] == lines.tolist()
    assert [row["name"] for row in rows] == [f"'{NAME}", "", ""][: len(table)]


def test_osrm_gets_each_pair_of_consecutive_nodes(street, tmp_path):
    def lines(dataset, **options):
        return export_roads(dataset, tmp_path / "speeds.csv", format="osrm", **options).read_text().split()

    assert lines(street) == ["1,2,16", "2,3,16", "3,4,16", "4,5,16"]
    assert (lines(street, period="night")[0], lines(street, period="day")[0]) == ("1,2,40", "1,2,16")
    junctions_only = replace(street.network, point_ids=np.empty(0, np.int64))
    assert lines(replace(street, network=junctions_only)) == ["1,3,16", "3,4,16", "4,5,16"]


def test_the_places_where_gps_traces_contradict_the_map_are_listed(tmp_path):
    network = grid(without=[(31, 41), (33, 43), (43, 33)], bans=[(25, 35, 36)])
    routes = [[1, 11, 21, 31, 41, 51, 61], [3, 13, 23, 33, 43, 53, 63], [5, 15, 25, 35, 36, 37]]
    fixes = [
        (user, trip, START_S + 3600 * trip + 900 * user + seconds, *np.ravel(PLANE.unproject(np.array(xy))))
        for user in range(3)
        for trip, route in enumerate(routes)
        for seconds, *xy in drive(route, m_per_s=6).tolist()
    ]
    (tmp_path / "gps.csv").write_text(table_of(fixes))
    roads = write_map(small_dataset(), network, tmp_path / "roads")
    dataset = prepare(
        network=roads, traces=tmp_path / "gps.csv", out=tmp_path / "set", cutting=CutSettings(min_nodes=2)
    )
    found = by_road(road_table(dataset, contradictions=True, held_out=True))
    assert found.pop((41, 31))["wrong_way_trips"] == 3
    assert [found[35, 36][f"banned_turn_{name}"] for name in ("trips", "from")] == [3, 25]
    way_round = [road for road, row in found.items() if row["missing_road_trips"] == 3]
    assert (len(found), len(way_round), {33, 43} <= set(np.ravel(way_round))) == (4, 3, True)
    assert not len(road_table(dataset, contradictions=True, held_out=True, min_drivers=4))
    loaded = Dataset.load(dataset)
    moves = replace(loaded.illegal_moves, rows=np.tile(loaded.illegal_moves.rows, 2))
    assert moves.usual(loaded.trips).banned_turns.tolist() == loaded.network.banned_turns.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out roads.xlsx", "--format"),
        ("--out set --format csv", "is a folder"),
        ("--out old.csv --min-drivers 0", "1 or more"),
        ("--out old.csv --period night", "needs --format osrm"),
        ("--out old.csv --format osrm --period noon", "morning_rush"),
        ("--out old.csv --format osrm --contradictions", "only speeds"),
        ("--out old.csv --format osrm", "no times"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_the_old_file(tmp_path, monkeypatch, capsys, options, message):
    monkeypatch.chdir(tmp_path)
    small_dataset().save(tmp_path / "set")
    (tmp_path / "old.csv").write_text("old")
    assert main(f"roads set {options}".split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert (message in line, (tmp_path / "old.csv").read_text()) == (True, "old")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["old.csv", "set"]
