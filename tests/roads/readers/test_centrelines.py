import csv
import json
import shutil
import struct

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pyogrio
import pyproj
import pytest
import shapely

from nasr_jax.cli import main
from nasr_jax.errors import InputError
from nasr_jax.roads.classes import ROAD_CLASSES
from nasr_jax.roads.geometry import LocalPlane
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.readers import read_network
from nasr_jax.roads.settings import NetworkSettings
from tests.roads.maps import assert_same, osm_xml

# Lines are drawn in metres east and north of this place.
PLANE = LocalPlane(-83.74, 42.28)
FEET = "EPSG:2253"
MIDDLE, WEST, EAST, SOUTH, NORTH = (0, 0), (-100, 0), (100, 0), (0, -100), (0, 100)
CROSS = [[WEST, MIDDLE], [MIDDLE, EAST], [SOUTH, MIDDLE], [MIDDLE, NORTH]]
STREET = [[(100 * block, 0), (100 * block + 100, 0)] for block in range(6)]


def shapes_of(lines, crs):
    project = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform

    def place(xy):
        return np.transpose(project(*np.round(PLANE.unproject(xy), 7).tolist()))

    shapes = [shapely.LineString(line) if isinstance(line, list) else line for line in lines]
    return shapely.transform(shapes, place, include_z=False)


def write(path, lines, crs=FEET, *, shapes=None, layer=None, **columns):
    shapes = shapes_of(lines, crs) if shapes is None else shapes
    table = pa.table(columns | {"geometry": shapely.to_wkb(shapes)})
    if path.suffix == ".parquet":
        pyarrow.parquet.write_table(table, path)
    elif path.suffix == ".csv":
        with path.open("w", newline="", encoding="utf-8") as file:
            rows = zip(*columns.values(), shapely.to_wkt(shapes, rounding_precision=-1), strict=True)
            csv.writer(file).writerows([[*columns, "WKT"], *rows])
    else:
        kind = "LineString" + " Z" * shapes[0].has_z if path.suffix == ".shp" else "Unknown"
        kind = shapes[0].geom_type if layer else kind
        pyogrio.write_arrow(table, path, layer=layer, geometry_name="geometry", geometry_type=kind, crs=crs)
    return path


@pytest.fixture
def read(tmp_path):
    def read(lines, columns=None, **settings):
        path = write(tmp_path / "streets.parquet", lines, "EPSG:4326", **(columns or {}))
        return read_network(path, settings=NetworkSettings(**settings))

    return read


def places(network):
    return [tuple(xy) for xy in np.rint(PLANE.project(network.lon, network.lat)).astype(int).tolist()]


def joined(network, one, other):
    return len({network.components[places(network).index(place)] for place in (one, other)}) == 1


def directions(network):
    """For each block of STREET, whether it is driven east, west, both ways or not at all."""
    at = places(network)
    edges = {(at[tail], at[head]) for tail, head in zip(network.edge_from, network.edge_to, strict=True)}
    return " ".join("-><="[((one, other) in edges) + 2 * ((other, one) in edges)] for one, other in STREET)


@pytest.mark.filterwarnings("ignore:Normalized/laundered field name")
@pytest.mark.parametrize(
    ("name", "crs"),
    [
        ("streets.gpkg", FEET),
        ("streets.gpkg", "EPSG:3857"),
        ("streets.shp", FEET),
        ("streets.geojson", "EPSG:4326"),
        ("streets.geojson", "EPSG:32617"),
        ("streets.geojsonl", "EPSG:4326"),
        ("streets.csv", "EPSG:4326"),
    ],
)
def test_every_form_and_projection_gives_the_same_network(read, tmp_path, name, crs):
    columns = {
        "FULLNAME": ["Peña St", "Peña St", "Oak Ave", None],
        "ONE_WAY": ["FT", "TF", "B", None],
        "SPEED_LIMIT": [25, 35, 30, None],
        "LENGTH": [328.1] * 4,
        "FROM": ["1st St", "2nd St", "5", ""],
        "TO": ["2nd St", "Oak Ave", "Dead end", ""],
    }
    expected = read(CROSS, columns).network
    assert (expected.node_count, expected.edge_count, expected.labels[1:]) == (5, 6, ("Oak Ave", "Peña St"))
    np.testing.assert_allclose(expected.length_m, 100, atol=0.3)
    (tmp_path / "city").mkdir()
    path = write(
        tmp_path / "city" / name, CROSS, crs, shapes=shapely.force_3d(shapes_of(CROSS, crs), 250), **columns
    )
    assert_same(read_network(path).network, expected)
    if path.suffix != ".csv":
        assert_same(read_network(shutil.make_archive(path.parent, "zip", path.parent)).network, expected)


@pytest.mark.parametrize("seed", range(3))
def test_ends_that_miss_are_joined_whatever_the_order_and_direction_of_the_lines(read, seed):
    rng = np.random.default_rng(seed)
    blocks = [[(x, y), (x + dx, y + 1 - dx)] for x in range(4) for y in range(4) for dx in (0, 1)]
    lines = 100 * np.array(blocks) + rng.uniform(-0.15, 0.15, (32, 2, 2))
    network = read(lines.tolist()).network
    assert (network.node_count, network.edge_count, network.components.max()) == (24, 64, 0)
    assert_same(
        read([line[:: rng.choice([1, -1])].tolist() for line in rng.permutation(lines)]).network, network
    )


def test_the_distance_within_which_ends_are_joined_can_be_set(read, caplog):
    lines = [[WEST, MIDDLE], [(2, 0), EAST]]
    assert not joined(read(lines).network, WEST, EAST)
    assert "end where they meet (see --join-within-m)" in caplog.text
    assert joined(read(lines, join_within_m=3).network, WEST, EAST)


def test_ids_and_keys_last_into_a_newer_file(read):
    older, newer = read(CROSS).network, read([[(-300, -300), WEST], *CROSS]).network
    assert NO_EDGE not in newer.find_keys(older.edge_keys)
    assert newer.node_ids.max() < 10**15


@pytest.mark.parametrize(
    ("lines", "is_joined", "edges"),
    [
        ([[WEST, EAST], [(0, 0.3), NORTH]], True, 6),
        ([[WEST, EAST], [(0, -0.3), NORTH]], True, 6),
        ([[WEST, MIDDLE, EAST], *CROSS[2:]], True, 8),
        ([[WEST, EAST], *CROSS[2:]], False, 6),
        ([[WEST, EAST], [SOUTH, NORTH]], False, 4),
        ([[WEST, MIDDLE, NORTH, EAST, MIDDLE], [NORTH, (0, 200)]], True, 8),
        ([[WEST, MIDDLE, NORTH], [NORTH, (-100, 100), WEST]], True, 4),
        ([shapely.MultiLineString(CROSS[:2]), shapely.MultiLineString(CROSS[2:])], True, 8),
    ],
)
def test_a_line_is_cut_where_another_ends_on_it_but_not_where_they_cross(read, lines, is_joined, edges):
    reading = read(lines)
    assert (joined(reading.network, WEST, NORTH), reading.network.edge_count) == (is_joined, edges)


@pytest.mark.parametrize(
    ("columns", "settings"),
    [
        ({"LEVEL": [1, 1, 0, 0, 0]}, {}),
        ({"deck": [2.0, 2.0, 1.0, None, 1.0]}, {"level_column": "deck"}),
        ({"bridge": ["T", "T", "F", "F", "F"]}, {}),
        ({"LAYER": [-1, -2, None, None, None]}, {}),
        ({"F_ZLEV": [0, 1, 0, 0, 0], "T_ZLEV": [1, 0, 0, None, 0]}, {}),
        ({"a": list("MQMMM"), "b": list("QMMMM")}, {"from_level_column": "a", "to_level_column": "b"}),
    ],
)
def test_a_bridge_meets_its_approach_and_not_the_road_beneath(read, columns, settings):
    lines = [*CROSS, [EAST, (200, 0)]]
    assert joined(read(lines).network, WEST, NORTH)
    reading = read(lines, columns, **settings)
    assert [joined(reading.network, WEST, other) for other in (NORTH, (200, 0))] == [False, True]
    assert joined(reading.network, SOUTH, NORTH)
    assert "levels keep ends apart: 1." in reading.notes[0]


@pytest.mark.parametrize(
    ("lines", "levels", "is_joined"),
    [
        ([[WEST, MIDDLE], [SOUTH, MIDDLE], [MIDDLE, NORTH]], [1, 0, 0], True),
        ([[WEST, EAST], [MIDDLE, NORTH]], [1, 0], False),
        ([[WEST, EAST], [MIDDLE, (100, 20), NORTH]], [1, 0], True),
    ],
    ids=["a bridge that ends at a street", "a street that ends beneath a bridge", "a ramp onto a viaduct"],
)
def test_a_line_that_ends_at_another_level(read, lines, levels, is_joined):
    assert joined(read(lines, {"level": levels}).network, WEST, NORTH) == is_joined


@pytest.mark.parametrize(
    ("values", "codes", "expected"),
    [
        (["FT", "TF", "B", None, "ft ", ""], "", "> < = = > ="),
        (["Y", "N", "-1", "FT", "B", None], "", "> = < > = ="),
        (["F", "T", "B", "B", None, "B"], "", "> < = = = ="),
        (["FT", "TF", "N", "N", "N", None], "", "> < = = = ="),
        (["FT", "TF", "N", None, None, None], "", "> < - = = ="),
        (["FT", "TF", "N", None, None, None], "N=both", "> < = = = ="),
        ([1.0, -1.0, 0.0, None, 0.0, 0.0], "", "> < = = = ="),
        ([True, False, None, True, False, False], "", "> = = > = ="),
        ([1, 2, 3, 9, 1, None], "1=both, 2=forward, 3=backward, 9=closed", "= > < - = ="),
    ],
)
def test_one_way_codes(read, values, codes, expected):
    network, dropped = read(STREET, {"flow": values}, oneway_column="flow", oneway_codes=codes)
    assert directions(network) == expected
    assert dropped.get("roads closed in both directions", 0) == expected.count("-")


@pytest.mark.parametrize(
    ("column", "values", "unit", "kph"),
    [
        ("posted", [30, 50], "auto", [30, 50]),
        ("posted", [25, 40], "auto", [40, 64]),
        ("posted", ["2.5E+01", "40,0"], "auto", [40, 64]),
        ("posted", [25, 40], "kph", [25, 40]),
        ("posted", ["30", "50 km/h"], "mph", [48, 50]),
        ("Limit (MPH)", [30, 50], "auto", [48, 80]),
        ("limit_kmh", [25, 45], "auto", [25, 45]),
    ],
)
def test_the_unit_of_speeds_is_given_or_inferred_and_reported(read, column, values, unit, kph):
    reading = read(STREET[:2], {column: values}, speed_column=column, speed_unit=unit)
    assert np.unique(np.rint(reading.network.maxspeed_kph)).tolist() == kph
    assert f"read as {'km/h' if kph == values else 'mph'}" in reading.notes[1]


def test_classes_are_translated_and_the_unknown_are_reported(read):
    values = ["Minor Arterial", "FREEWAY RAMP", "Local", "trunk", "7", "8"]
    reading = read(STREET, {"FUNC": values}, class_column="func", class_codes="7=service")
    found = [ROAD_CLASSES[position] for position in reading.network.road_class[::2]]
    assert found == ["secondary", "motorway_link", "residential", "trunk", "service", "unknown"]
    assert "not known: '8'." in reading.notes[1]


def test_what_is_no_road_is_counted(read):
    odd = [None, shapely.Point(5, 5), shapely.LineString(), [MIDDLE, (0.2, 0)], [EAST, EAST], CROSS[0]]
    network, dropped = read(CROSS + odd)
    assert_same(network, read(CROSS).network)
    assert dropped == {"rows without a line": 3, "lines whose ends are within 0.5 m": 2, "repeated edges": 2}


@pytest.mark.filterwarnings("ignore:.*non-standard.*|.*extension.*")
def test_an_arc_is_followed(tmp_path):
    arc = struct.pack("<BII6d", 1, 8, 3, 300_000, 4.68e6, 300_100, 4.68e6 + 100, 300_200, 4.68e6)
    layer = {"geometry_name": "geometry", "geometry_type": "Unknown", "crs": "EPSG:32617"}
    pyogrio.write_arrow(pa.table({"geometry": [arc]}), tmp_path / "arc.gpkg", **layer)
    np.testing.assert_allclose(read_network(tmp_path / "arc.gpkg").network.length_m, 100 * np.pi, atol=0.5)


def test_the_layer_of_lines_is_found_or_named(tmp_path):
    path = write(tmp_path / "city.gpkg", [shapely.Point(0, 0)], layer="road_node", label=["a"])
    write(path, CROSS, layer="streets")
    assert read_network(path).network.edge_count == 8
    write(path, STREET, layer="rivers")
    with pytest.raises(InputError, match=r"streets, rivers\. .*--network-layer"):
        read_network(path)
    assert read_network(path, settings=NetworkSettings(network_layer="streets")).network.edge_count == 8


def test_a_shapefile_without_its_projection_needs_to_be_told(read, tmp_path):
    path = write(tmp_path / "streets.shp", CROSS)
    path.with_suffix(".prj").unlink()
    with pytest.raises(InputError, match=r"streets\.shp, row 1: .*--network-crs"):
        read_network(path)
    assert_same(read_network(path, settings=NetworkSettings(network_crs=FEET)).network, read(CROSS).network)


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1252", "Peña St"), ("gbk", "长安街"), ("utf-8", "Peña St")]
)
def test_a_shapefile_need_not_state_its_encoding(tmp_path, encoding, name):
    table = pa.table({"name": [name], "geometry": shapely.to_wkb(shapes_of(CROSS[:1], FEET))})
    layer = {"geometry_name": "geometry", "geometry_type": "LineString", "crs": FEET}
    pyogrio.write_arrow(table, tmp_path / "streets.shp", **layer, encoding=encoding)
    (tmp_path / "streets.cpg").unlink()
    assert read_network(tmp_path).network.street_name(0) == name


@pytest.mark.parametrize("first", [1, None])
def test_columns_that_only_seem_to_hold_node_ids_can_be_ignored(read, first):
    addresses = {"FROM": [first, 1, 1, 1, 1, 1], "TO": [99] * 6}
    with pytest.raises(InputError, match="--ignore-node-ids"):
        read(STREET, addresses)
    assert_same(read(STREET, addresses, ignore_node_ids=True).network, read(STREET).network)


def test_geojson_beside_another_network_is_left_alone(tmp_path):
    write(tmp_path / "edges.csv", CROSS, "EPSG:4326")
    write(tmp_path / "routes.geojson", STREET, "EPSG:4326")
    assert read_network(tmp_path).network.edge_count == 8


@pytest.mark.parametrize(
    ("columns", "settings", "message"),
    [
        ({"a": [1] * 4}, {"name_column": "label"}, "no column 'label': its header has 'a'.* --name-column"),
        ({"oneway": list("BB2B")}, {}, "row 3: '2' is no value of oneway.*--oneway-codes"),
        ({"oneway": list("TFTF")}, {}, "row 1: Does oneway 'T' mean.*--oneway-codes"),
        ({"oneway": [9] * 4}, {"oneway_codes": "9=closed"}, "no lines that can be driven"),
        ({}, {"oneway_codes": "1=up"}, "--oneway-codes cannot hold '1=up'"),
        ({}, {"from_level_column": "a"}, "Pass both"),
        ({}, {"network_crs": "feet"}, "unknown coordinate system 'feet'"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(read, columns, settings, message):
    with pytest.raises(InputError, match=message):
        read(CROSS, columns, **settings)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "a.geojson",
            '{"type": "FeatureCollection", "features": [{"geometry": 3}]}',
            "feature 1: This is not",
        ),
        ("a.json", "[1, 2]", "not GeoJSON"),
        ("a.csv", "name,wkt\na,LINESTRING (1 2\n", "line 2: .* is not a line"),
        ("a.osm", osm_xml([([1, 2], {})]), "is OpenStreetMap data. Options such as"),
    ],
)
def test_a_file_that_holds_no_centrelines_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_network(tmp_path / name, settings=NetworkSettings(name_column="name"))


def test_the_command_takes_the_columns_and_reports_what_it_assumed(read, tmp_path):
    path = write(tmp_path / "streets.gpkg", STREET, FLOW=["FT"] * 6, ONEWAY=["?"] * 6)
    nodes = " ".join(map(str, read(STREET).network.node_ids))
    (tmp_path / "routes.csv").write_text(f"user,departure,nodes\na,2024-05-22T08:00Z,{nodes}\n")
    files = ["--network", path, "--routes", tmp_path / "routes.csv", "--out", tmp_path / "out"]
    assert main(["prepare", *map(str, files), "--oneway-column", "FLOW"]) == 0
    report = json.loads((tmp_path / "out/report.json").read_text())
    assert (report["network"]["edges"], report["dataset"]["routes"]) == (6, 1)
    assert "'FLOW' gives the directions: FT as forward" in report["notes"][1]
    assert "on one level (see --level-column)" in report["notes"][1]
