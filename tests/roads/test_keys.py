from pathlib import Path

import numpy as np
import pytest

from nasr_jax.errors import InputError
from nasr_jax.roads.network import NO_EDGE, RoadNetwork
from nasr_jax.roads.readers import read_network
from tests.roads import maps
from tests.roads.maps import network_of, pairs, tags_of

ONE_WAY = {"oneway": "yes"}
STUBS = [([30, 1], {}), ([4, 5], {})]
STRAIGHT, EAST, FAR_EAST = [1, 2, 3, 4], [1, 11, 14, 4], [1, 21, 24, 4]


def ids_along(network, edge):
    return network.point_ids[slice(*network.geometry_offsets[edge : edge + 2])].tolist()


@pytest.mark.parametrize("seed", range(3))
def test_keys_are_distinct_and_do_not_depend_on_the_order_of_the_edges(seed):
    rng = np.random.default_rng(seed)
    ends, lengths, names = rng.integers(0, 4, (60, 2)), rng.choice([100, 100.2, 150], 60), np.arange(60)
    one, other = (
        network_of(ends[order].tolist(), length_m=lengths[order], name=names[order])
        for order in (rng.permutation(60), rng.permutation(60))
    )
    assert len(set(one.edge_keys.tolist())) == 60
    found = other.find_keys(one.edge_keys)
    assert other.edge_keys[found].tolist() == one.edge_keys.tolist()
    assert list(map(other.street_name, found)) == list(map(one.street_name, range(60)))


def test_a_parallel_road_is_found_in_a_newer_map_and_a_removed_one_is_not(osm):
    older = osm([*STUBS, (EAST, {}), (FAR_EAST, {}), ([5, 6, 16, 15, 5], {})]).network
    newer = osm([([5, 15, 16, 6, 5], {}), (EAST, {}), (STRAIGHT, {}), *STUBS, ([-9, -8], {})]).network
    for edge, found in enumerate(newer.find_keys(older.edge_keys)):
        if 21 in ids_along(older, edge):
            assert found == NO_EDGE
        else:
            assert ids_along(newer, found) == ids_along(older, edge)
            assert newer.edge_keys[found] == older.edge_keys[edge]


def test_a_road_that_was_redrawn_is_found_and_one_that_was_cut_is_not(osm, monkeypatch):
    older, place = osm([*STUBS, (STRAIGHT, {}), (EAST, {})]).network, maps.place
    monkeypatch.setattr(maps, "place", lambda node: np.add(place(node), 5e-5 * (node == 11)))
    newer = osm([*STUBS, (STRAIGHT, {}), (EAST, {}), ([3, 33], {})]).network
    found = newer.find_keys(older.edge_keys)
    lost = [ids_along(older, edge) for edge in np.flatnonzero(found == NO_EDGE)]
    assert lost == [STRAIGHT, STRAIGHT[::-1]]


def test_variants_have_keys_of_their_own_and_no_segments(osm):
    hours = tags_of("restriction:conditional=no_left_turn @ (07:00-09:00)")
    network = osm([([1, 11], {}), ([11, 21], {}), ([11, 12, 13], {})], [(1, 11, 3, hours)]).network
    assert network.edge_keys["number"].tolist() == network.is_variant.tolist()
    assert network.find_keys(network.edge_keys).tolist() == list(range(network.edge_count))
    assert network.find_segments([12], [13]).edges == network.original[network.is_variant]


def test_consecutive_points_give_their_edge_and_their_share_of_it(osm):
    network = osm([*STUBS, (STRAIGHT, {}), (EAST, ONE_WAY)]).network
    edges, share = network.find_segments([2, 3, 11, 14, 1, 2**62], [3, 2, 14, 11, 3, 1])
    assert [ids_along(network, edge) for edge in edges[:3]] == [STRAIGHT, STRAIGHT[::-1], EAST]
    assert edges[3:].tolist() == [NO_EDGE] * 3
    np.testing.assert_allclose(share, [1 / 3, 1 / 3, 333.6 / 501.2, 0, 0, 0], atol=1e-3)


def test_without_ids_for_points_two_junctions_give_their_edge():
    edges, share = network_of([(1, 2), (2, 3)]).find_segments([2, 2], [3, 1])
    assert (edges.tolist(), share.tolist()) == ([1, NO_EDGE], [1, 0])


def test_keys_and_ids_are_stored_but_are_no_part_of_the_fingerprint(osm, tmp_path):
    network = osm([(STRAIGHT, ONE_WAY)]).network
    network.save(tmp_path / "network.npz")
    assert np.load(tmp_path / "network.npz")["edge_keys"].tolist() == [(1, 4, -8600000, 41102000, 333, 0)]
    loaded = RoadNetwork.load(tmp_path / "network.npz")
    assert (loaded.point_ids.tolist(), loaded.find_keys(network.edge_keys).tolist()) == (STRAIGHT, [0])
    assert not {"edge_keys", "point_ids"} & network.arrays().keys()


def test_an_older_stored_network_gets_keys():
    network = RoadNetwork.load(Path(__file__).parents[1] / "stored/dataset-2/network.npz")
    assert network.edge_keys[["from_id", "to_id"]].tolist() == pairs(network)
    assert network.find_keys(network.edge_keys).tolist() == list(range(network.edge_count))


def test_a_table_may_list_the_ids_of_its_points(tmp_path):
    table = 'u,v,oneway,geometry,point_ids\n1,2,no,"LINESTRING (0 0, 0 0.001, 0 0.002)",{}\n'
    (tmp_path / "edges.csv").write_text(table.format("1 7 2"))
    assert read_network(tmp_path).network.find_segments([7, 7], [2, 1]).edges.tolist() == [0, 1]
    (tmp_path / "edges.csv").write_text(table.format("1 2"))
    with pytest.raises(InputError, match="line 2: point_ids must list the 3 points"):
        read_network(tmp_path)
