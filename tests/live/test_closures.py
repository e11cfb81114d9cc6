from dataclasses import replace

import numpy as np
import pytest

from nasr_jax import NasrError, StorageError
from nasr_jax.live.closures import add_closure, expire_closures, read_closures
from nasr_jax.live.store import Store
from nasr_jax.roads.positions import opposite_edges


@pytest.fixture(scope="module")
def road(town):
    """A named two-way edge, the edge back, and its node ids."""
    network = town.network
    edge = int(np.argmax((opposite_edges(network) >= 0) * network.length_m * (network.name_label > 0)))
    return edge, int(opposite_edges(network)[edge]), network.node_ids[network.nodes_along([edge])].tolist()


def closed_by(store, router, asked, network=None):
    number = add_closure(store, router, asked)
    return set(read_closures(store, network or router.dataset.network, {})[number].closure.edges.tolist())


def box(lon, lat, half):
    ring = [[lon + half * x, lat + half * y] for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1))]
    return {"type": "Polygon", "coordinates": [ring]}


def test_an_edge_or_a_street_is_closed_one_way_or_both(store, router, town, road):
    (edge, back, ids), network = road, town.network
    bearing = float(np.degrees(network.headings[edge, 0]) % 360)
    assert closed_by(store, router, {"edge": ids}) == {edge, back}
    assert closed_by(store, router, {"edge": ids, "direction": "forward"}) == {edge}
    street = closed_by(store, router, {"street": f" {network.street_name(edge).upper()}"})
    assert street == set(np.flatnonzero(network.name_label == network.name_label[edge]).tolist())
    one_way = closed_by(store, router, {"street": network.street_name(edge), "direction": bearing})
    assert edge in one_way <= street - {back}


def test_a_polygon_closes_a_road_that_only_passes_through_it(store, router, town, road):
    edge, back, _ = road
    area = box(*town.network.shape_of([edge])[:2].mean(0), 2e-5)
    feature = {"type": "Feature", "properties": {}, "geometry": area}
    for polygon in (area, feature, {"type": "FeatureCollection", "features": [feature]}):
        assert closed_by(store, router, {"polygon": polygon}) == {edge, back}


def test_a_closure_follows_its_road_to_a_map_with_other_ids(store, router, town, road):
    renumbered = replace(town.network, node_ids=town.network.node_ids + 1)
    assert closed_by(store, router, {"edge": road[2], "direction": "forward"}, renumbered) == {road[0]}


@pytest.mark.parametrize(
    ("asked", "named"),
    [
        ([], "Send one of"),
        ({"street": "A", "edge": [1, 2]}, "Send one of"),
        ({"street": "Nowhere"}, "no street 'Nowhere'"),
        ({"street": ""}, "no street"),
        ({"street": 5}, "as text"),
        ({"street": "A", "until": 5}, "no key 'until'"),
        ({"street": "A", "direction": "forward"}, "direction"),
        ({"street": "A", "start": "soon"}, "start cannot be read"),
        ({"street": "A", "start": "2024-05-02", "end": "2024-05-01"}, "not after"),
        ({"edge": [1]}, "two junctions"),
        ({"edge": [1, 10**12]}, "no node"),
        ({"edge": [1, 1]}, "No road joins"),
        ({"polygon": [[0, 0]]}, "GeoJSON"),
        ({"polygon": {"type": "Point", "coordinates": [0, 0]}}, "GeoJSON"),
        ({"polygon": {"type": "Polygon", "coordinates": []}}, "No road touches"),
        ({"polygon": box(0, 0, 1)}, r"\[lon, lat\]"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_stored(store, router, asked, named):
    with pytest.raises(NasrError, match=named):
        add_closure(store, router, asked)
    assert store.value("SELECT count(*) FROM closures") == 0


def test_a_closure_expires_a_week_after_its_end(store, router, town, road):
    lasting, ended = (
        add_closure(store, router, {"edge": road[2], "end": end}) for end in (None, "2024-01-01")
    )
    expire_closures(store)
    assert list(read_closures(store, town.network, {})) == [lasting, ended]
    store.rows("UPDATE closures SET expires_s = expires_s - 7.1 * 86400")
    expire_closures(store)
    assert list(read_closures(store, town.network, {})) == [lasting]


def test_a_foreign_damaged_or_newer_folder_is_refused_and_left_alone(store, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(StorageError, match="not a state folder"):
        Store(tmp_path, create=True)
    with pytest.raises(StorageError, match=r"no state\.db"):
        Store(tmp_path / "absent")
    (tmp_path / "state.db").write_text("not a database, but long enough to have been one" * 9)
    with pytest.raises(StorageError, match="backup"):
        Store(tmp_path, create=True)
    assert (tmp_path / "state.db").read_text().startswith("not a database")
    store.rows("PRAGMA user_version = 99")
    with pytest.raises(StorageError, match="Upgrade"):
        Store(store.folder)
