import itertools

import numpy as np
import pytest

from tests.roads.maps import bans, drives

NO, ONLY = {"restriction": "no_straight_on"}, {"restriction": "only_straight_on"}
CROSS = [([1, 11], {}), ([11, 21], {}), ([11, 12], {}), ([11, 10], {})]
# A street 1, 11, 21, 31, 41 as the ways 1 to 4, and side streets as the ways 5 to 7.
COMB = [([node, node + 10], {}) for node in (1, 11, 21, 31)] + [([n, n + 1], {}) for n in (11, 21, 31)]


@pytest.mark.parametrize("via", [[2, 3], [3, 2]])
def test_a_ban_through_ways_forbids_only_the_whole_sequence(osm, via):
    network, dropped = osm(COMB, [(1, via, 4, NO)])
    assert not drives(network, [1, 11, 21, 31, 41])
    for ids in ([1, 11, 21, 31, 32], [12, 11, 21, 31, 41], [11, 21, 31, 41], [41, 31, 21, 11, 1]):
        assert drives(network, ids)
    assert not dropped


def test_an_only_through_a_way_forbids_leaving_it_anywhere(osm):
    network, _ = osm(COMB, [(1, [2], 3, ONLY)])
    routes = ([1, 11, 21, 31, 32], [1, 11, 12], [1, 11, 21, 22], [12, 11, 21, 22])
    assert [drives(network, ids) for ids in routes] == [True, False, False, True]


def test_a_via_way_may_pass_junctions(osm):
    ways = [([1, 11], {}), ([31, 21, 11], {}), ([31, 41], {}), ([21, 22], {})]
    network, _ = osm(ways, [(1, [2], 3, NO)])
    routes = ([1, 11, 21, 31, 41], [1, 11, 21, 22], [22, 21, 31, 41])
    assert [drives(network, ids) for ids in routes] == [False, True, True]


@pytest.mark.parametrize(
    ("relations", "expected", "dropped"),
    [
        ([([1, 2], 11, 3, {"restriction": "no_entry"})], [(1, 11, 12), (21, 11, 12)], 0),
        ([(1, 11, [3, 4], {"restriction": "no_exit"})], [(1, 11, 10), (1, 11, 12)], 0),
        ([(1, 11, 2, ONLY), (1, 11, 3, ONLY)], [(1, 11, 1), (1, 11, 10)], 0),
        ([(1, 11, 2, ONLY), (1, 11, 2, NO)], [(1, 11, 21)], 1),
    ],
)
def test_several_members_and_contradictions_leave_a_way_on(osm, relations, expected, dropped):
    reading = osm(CROSS, relations)
    assert (bans(reading.network), sum(reading.dropped.values())) == (expected, dropped)


@pytest.mark.parametrize("seed", range(4))
def test_overlapping_bans_forbid_just_the_walks_that_contain_one(osm, seed):
    rng = np.random.default_rng(seed)
    streets = list(itertools.combinations((1, 3, 21, 23), 2))
    way_of = {step: way for way, street in enumerate(streets, 1) for step in (street, street[::-1])}
    paths = [path for size in (3, 4) for path in itertools.permutations((1, 3, 21, 23), size)]
    banned = [paths[at] for at in rng.choice(len(paths), 12, replace=False)]
    relations = []
    for path in banned:
        first, *via, last = (way_of[step] for step in itertools.pairwise(path))
        relations.append((first, via or path[1], last, NO))
    network, _ = osm([(street, {}) for street in streets], relations)
    for walk in itertools.product((1, 3, 21, 23), repeat=5):
        if all(step in way_of for step in itertools.pairwise(walk)):
            is_legal = not any(walk[at : at + len(path)] == path for path in banned for at in range(3))
            assert drives(network, walk) == is_legal
