import json

import numpy as np
import pytest

from nasr_jax.roads.carrying import describe_roads, find_roads, locate_roads
from nasr_jax.roads.network import build_network
from tests.roads.maps import network_of, pairs, random_network


def drawn(places, edges):
    """Straight one-way roads between nodes that are placed in metres."""
    lon, lat = np.array(list(places.values())).T / 111_195
    from_ids, to_ids = zip(*edges, strict=True)
    return build_network(node_ids=list(places), lon=lon, lat=lat, from_ids=from_ids, to_ids=to_ids)


def chains(old, new):
    offsets, edges = find_roads(new, *describe_roads(old, range(old.edge_count)))
    found = [[pairs(new)[edge] for edge in chain] for chain in np.split(edges, offsets[1:-1])]
    return dict(zip(pairs(old), found, strict=True))


def test_a_map_is_found_in_itself_by_keys_that_went_through_json():
    network = random_network(0)
    keys, shapes = describe_roads(network, range(network.edge_count))
    stored = json.loads(json.dumps([keys.tolist(), [shape.tolist() for shape in shapes]]))
    found = locate_roads(network, *stored)
    assert found.by_key.all()
    assert found.edges.tolist() == list(range(network.edge_count))
    assert [part.tolist() for part in find_roads(network, [], [])] == [[0], []]


@pytest.mark.parametrize("shift_m", [0, 5])
def test_split_and_merged_roads_are_found_in_their_own_direction(shift_m):
    whole = drawn({1: (0, 0), 2: (300, 0), 3: (400, 0)}, [(1, 2), (2, 1), (2, 3)])
    places = {7: (0, 0), 8: (100, 0), 9: (102, 0), 10: (300, 0), 11: (400, 0), 12: (100, 90)}
    edges = [(7, 8), (8, 9), (9, 10), (10, 7), (10, 11), (8, 12)]
    cut = drawn({node: np.add(place, shift_m) for node, place in places.items()}, edges)
    assert chains(whole, cut) == {(1, 2): edges[:3], (2, 1): [(10, 7)], (2, 3): [(10, 11)]}
    merged = chains(cut, whole)
    assert [merged[edge] for edge in edges] == [[(1, 2)]] * 3 + [[(2, 1)], [(2, 3)], []]


def test_a_merged_road_knows_its_part_of_the_edge():
    cut = drawn({1: (0, 0), 2: (100, 0), 3: (400, 0)}, [(1, 2), (2, 3)])
    found = locate_roads(drawn({1: (0, 0), 3: (400, 0)}, [(1, 3)]), *describe_roads(cut, [0, 1]))
    np.testing.assert_allclose(found.spans, [[0, 0.25], [0.25, 1]], atol=1e-3)


@pytest.mark.parametrize("length_m", [6, 15, 200])
def test_a_removed_road_is_not_taken_for_its_neighbours_or_its_other_direction(length_m):
    places = {1: (-100, 0), 2: (0, 0), 3: (length_m, 0), 4: (length_m + 100, 0)}
    rest = [(1, 2), (3, 4), (3, 2)]
    assert chains(drawn(places, [*rest, (2, 3)]), drawn(places, rest))[2, 3] == []


def test_ids_that_now_name_other_places_do_not_mislead():
    both_ways = [(1, 2), (2, 1)]
    old, swapped = drawn({1: (0, 0), 2: (15, 0)}, both_ways), drawn({2: (0, 0), 1: (15, 0)}, both_ways)
    assert chains(old, swapped) == {(1, 2): [(2, 1)], (2, 1): [(1, 2)]}
    assert chains(old, network_of(both_ways)) == {(1, 2): [], (2, 1): []}


def test_the_nearer_of_two_roads_side_by_side_is_taken():
    old = drawn({1: (0, 0), 2: (200, 0)}, [(1, 2)])
    new = drawn({5: (0, 1), 6: (90, 1), 7: (200, 1), 8: (0, 7), 9: (200, 7)}, [(5, 6), (6, 7), (8, 9)])
    assert chains(old, new) == {(1, 2): [(5, 6), (6, 7)]}
