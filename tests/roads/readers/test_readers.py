import shutil

import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pyogrio
import pyproj
import pytest
import shapely

from nasr_jax.errors import InputError
from nasr_jax.roads.readers import read_network
from tests.roads.maps import assert_same, bans, pairs

BIG = 2**53 + 1
PLACES = {1: (-8.6, 41.1), 2: (-8.599, 41.1), BIG: (-8.599, 41.101)}
NODES = "id,lon,lat\n" + "".join(f"{node},{lon},{lat}\n" for node, (lon, lat) in PLACES.items())
BEND = [PLACES[1], (-8.5995, 41.1002), PLACES[2]]
EDGES = f"""u,v,length_m,highway,geometry,name,maxspeed
1,2,95.5,primary,"{shapely.LineString(BEND)}",Praça,50
2,1,95.5,primary,"{shapely.LineString(BEND[::-1])}",Praça,50
2,{BIG},111.2,residential,,,
"""


@pytest.fixture
def read(tmp_path):
    def read(nodes=NODES, edges=EDGES, **others):
        (tmp_path / "net").mkdir(exist_ok=True)
        for name, text in {"nodes": nodes, "edges": edges, **others}.items():
            (tmp_path / f"net/{name}.csv").write_text(text, encoding="utf-8")
        return read_network(tmp_path / "net")

    return read


def test_tables_give_ids_lengths_shapes_and_labels(read):
    network, dropped = read()
    assert (pairs(network), dropped) == ([(1, 2), (2, 1), (2, BIG)], {})
    assert network.length_m.tolist() == [95.5, 95.5, 111.2]
    np.testing.assert_array_equal(network.shape_of([0, 2]), [*BEND, PLACES[BIG]])
    np.testing.assert_array_equal(network.maxspeed_kph, [50, 50, np.nan])
    assert [network.street_name(edge) for edge in range(3)] == ["Praça", "Praça", ""]


def test_order_and_repeats_change_nothing_even_among_equal_parallel_edges(read):
    header, *rows = [*EDGES.splitlines(), "1,2,95.5,service,,,", "1,1,20,service,,,"]
    expected, _ = read(edges="\n".join([header, *rows]))
    network, dropped = read(NODES + NODES, "\n".join([header, *rows[::-1], rows[0]]))
    assert_same(network, expected)
    assert (network.edge_count, dropped) == (5, {"repeated nodes": 3, "repeated edges": 1})


def test_missing_lengths_are_measured_and_oneway_is_obeyed(read):
    network, _ = read(edges=f"Source,Target,oneway\n1,2,no\n2,{BIG},-1\n")
    assert pairs(network) == [(1, 2), (2, 1), (BIG, 2)]
    np.testing.assert_allclose(network.length_m, [83.8, 83.8, 111.2], atol=0.05)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ("t f f", [(1, 2), (1, BIG), (2, BIG), (BIG, 1), (BIG, 2)]),
        ("t t t", [(1, 2), (2, BIG), (BIG, 1)]),
        ("T F B", [(1, BIG), (2, 1), (2, BIG), (BIG, 1)]),
        ("t f b", [(1, BIG), (2, 1), (2, BIG), (BIG, 1)]),
    ],
)
def test_the_whole_column_tells_what_t_and_f_mean(read, values, expected):
    edges = f"u,v,oneway\n1,2,{{}}\n2,{BIG},{{}}\n{BIG},1,{{}}\n".format(*values.split())
    assert pairs(read(edges=edges).network) == expected


def test_a_geometry_is_turned_round_and_joined_to_its_nodes(read):
    network, _ = read(edges='u,v,geometry\n1,2,"LINESTRING Z (-8.599 41.1 7, -8.5995 41.1002 7)"\n')
    np.testing.assert_array_equal(network.shape_of([0]), BEND)


def test_lengths_in_kilometres_draw_a_warning(read, caplog):
    read(edges="u,v,length\n1,2,0.084\n")
    assert "in metres" in caplog.text


def test_bans_are_read_from_their_own_table(read):
    assert bans(read(turn_bans=f"from,via,to\n1,2,{BIG}\n").network) == [(1, 2, BIG)]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"edges": "u,v\n1,2\n1,7\n"}, r"edges\.csv, line 3: node 7 is not among"),
        ({"edges": "u,v,length\n1,2,-4\n"}, "line 2: The length -4 is negative"),
        ({"edges": "u,v,oneway\n1,2,perhaps\n"}, "line 2: 'perhaps' is no value"),
        ({"edges": "u,v,oneway\n1,2,T\n2,1,F\n"}, "line 2: Does oneway 'T' mean true or false"),
        ({"edges": "u,v,ends_only\n1,2,mostly\n"}, "line 2: 'mostly' is no value of ends_only"),
        ({"edges": "u,v,timed_access\n1,2,no @ rain\n"}, "line 2: .* is no timed_access"),
        ({"edges": "u,v,key,copy_of\n1,2,1,0\n"}, "line 2: No original edge"),
        ({"edges": "u,v,geometry\n1,2,POINT (1 2)\n"}, "line 2: .* is not a line"),
        ({"edges": 'u,v,geometry\n1,2,"LINESTRING (41.1 -8.6, 41.1 -8.599)"\n'}, "longitude, then latitude"),
        ({"edges": "u,v\n"}, "has no roads"),
        ({"nodes": NODES + "1,-8,41\n"}, r"nodes\.csv, line 5: node 1 is listed earlier"),
        ({"nodes": NODES + "5,39.9,116.4\n"}, "line 5: .* Swap"),
        ({"nodes": NODES + "5,533000,4550000\n"}, "line 5: .* WGS 84"),
        ({"turn_bans": f"from,via,to\n{BIG},2,1\n"}, r"turn_bans\.csv, line 2: No edges lead"),
        ({"old_edges": EDGES}, "two networks"),
    ],
)
def test_a_faulty_table_is_named_with_its_line(read, tables, message):
    with pytest.raises(InputError, match=message):
        read(**tables)


def test_a_folder_without_a_network_lists_the_forms(tmp_path):
    with pytest.raises(InputError, match=r"holds no road network.*GraphML"):
        read_network(tmp_path)


def test_one_table_an_archive_and_parquet_give_the_same_network(read, tmp_path):
    expected, _ = read()
    nodes, edges = (pyarrow.csv.read_csv(tmp_path / f"net/{name}.csv") for name in ("nodes", "edges"))
    wkb = shapely.to_wkb(shapely.from_wkt([text or None for text in edges["geometry"].to_pylist()]))
    pyarrow.parquet.write_table(nodes, tmp_path / "city_nodes.parquet")
    pyarrow.parquet.write_table(
        edges.set_column(4, "geometry", pa.array(wkb)), tmp_path / "city_edges.parquet"
    )
    archive = shutil.make_archive(tmp_path / "net", "zip", tmp_path / "net")
    for path in (tmp_path / "net/edges.csv", archive, tmp_path / "city_edges.parquet"):
        assert_same(read_network(path).network, expected)


def osmnx_like(crs, *, directed):
    """The nodes' points and the edges' attributes. An undirected export has u and v in any order."""
    project = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform

    def edge(start, end, points, **tags):
        line = shapely.LineString([project(*point) for point in points])
        u, v = (start, end) if directed else (end, start)
        return {"u": u, "v": v, "key": 0, "from": start, "to": end, **tags, "geometry": line}

    main = {
        "length": 95.5,
        "highway": "primary",
        "name": "['Praça', 'Rua']",
        "maxspeed": "50",
        "oneway": False,
    }
    side = {"length": 111.2, "highway": "residential", "name": "", "maxspeed": "", "oneway": True}
    edges = [edge(1, 2, BEND, **main), edge(2, BIG, [PLACES[2], PLACES[BIG]], **side)]
    points = {node: shapely.Point(project(*place)) for node, place in PLACES.items()}
    return points, edges + [edge(2, 1, BEND[::-1], **main)] * directed


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32629"])
def test_graphml_gives_the_network_of_the_tables(read, tmp_path, crs, directed):
    points, edges = osmnx_like(crs, directed=directed)
    graph = (nx.MultiDiGraph if directed else nx.MultiGraph)(crs=crs)
    graph.add_nodes_from((node, {"x": str(point.x), "y": str(point.y)}) for node, point in points.items())
    for edge in edges:
        ends = [edge.pop(key) for key in ("u", "v", "key")]
        graph.add_edge(*ends, **{key: str(value) for key, value in edge.items()})
    nx.write_graphml(graph, tmp_path / "city.graphml")
    assert_same(read_network(tmp_path / "city.graphml").network, read().network)

    (tmp_path / "cut.graphml").write_bytes((tmp_path / "city.graphml").read_bytes()[:-40])
    with pytest.raises(InputError, match="truncated"):
        read_network(tmp_path / "cut.graphml")


def write_layers(folder, suffix, crs, *, directed):
    points, edges = osmnx_like(crs, directed=directed)
    nodes = [{"osmid": node, "x": 0.0, "y": 0.0, "geometry": point} for node, point in points.items()]
    folder.mkdir()
    for layer, rows in {"nodes": nodes, "edges": edges}.items():
        table = pa.Table.from_pylist([row | {"geometry": row["geometry"].wkb} for row in rows])
        path = folder / f"{layer if suffix == '.shp' else 'city'}{suffix}"
        kind = rows[0]["geometry"].geom_type
        pyogrio.write_arrow(table, path, layer=layer, geometry_name="geometry", geometry_type=kind, crs=crs)
    return path


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
@pytest.mark.parametrize(("crs", "directed"), [("EPSG:4326", True), ("EPSG:32629", False)])
def test_layers_give_the_network_of_the_tables(read, tmp_path, suffix, crs, directed):
    file = write_layers(tmp_path / "gis", suffix, crs, directed=directed)
    for path in (file, file.parent, shutil.make_archive(tmp_path / "gis", "zip", file.parent)):
        assert_same(read_network(path).network, read().network)


def test_a_shapefile_of_edges_is_enough_but_needs_all_its_files(read, tmp_path):
    file = write_layers(tmp_path / "gis", ".shp", "EPSG:4326", directed=False)
    for part in file.parent.glob("nodes.*"):
        part.unlink()
    assert_same(read_network(file).network, read().network)
    file.with_suffix(".dbf").unlink()
    with pytest.raises(InputError, match=r"lacks its \.dbf"):
        read_network(file)


@pytest.mark.parametrize("part", [".gpkg", ".shp", ".dbf", ".shx"])
def test_truncated_layers_are_refused(tmp_path, part):
    file = write_layers(tmp_path / "gis", ".gpkg" if part == ".gpkg" else ".shp", "EPSG:4326", directed=True)
    content = file.with_suffix(part).read_bytes()
    file.with_suffix(part).write_bytes(content[: len(content) * 9 // 10])
    with pytest.raises(InputError, match="truncated"):
        read_network(file)


@pytest.mark.parametrize(
    ("lat", "north_km", "east_km", "strays", "served"),
    [
        (45, 580, 1900, 0, True),
        (45, 700, 0, 0, False),
        (60, 450, 0, 0, False),
        (0, 1900, 0, 0, True),
        (0, 0, 2200, 0, False),
        (45, 10, 10, 1, True),
    ],
)
def test_an_area_too_large_for_one_flat_map_is_refused(tmp_path, lat, north_km, east_km, strays, served):
    way = np.linspace(-0.5, 0.5, 201) / 111.2
    lats, lons = lat + north_km * way, east_km * way / np.cos(np.radians(lat))
    lats[:strays] = lat - 20
    nodes = [f"{node},{lons[node]},{lats[node]}" for node in range(201)]
    (tmp_path / "nodes.csv").write_text("\n".join(["id,lon,lat", *nodes]))
    (tmp_path / "edges.csv").write_text("\n".join(["u,v", *(f"{node},{node + 1}" for node in range(200))]))
    if served:
        assert read_network(tmp_path).network.node_count == 201
    else:
        with pytest.raises(InputError, match=r"too large for one flat map.*Cut it into regions"):
            read_network(tmp_path)
