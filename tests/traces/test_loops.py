from itertools import pairwise

import numpy as np
import pytest

from nasr_jax.traces.loops import untangle
from nasr_jax.traces.matching import Matches, Traces
from tests.roads.maps import random_network
from tests.traces.town import node_lists, town

DEAD_ENDS = {98: (21, 430, 230), 99: (98, 460, 260)}
BLOCK = [1, 11, 21, 31, 32, 22, 21, 20]


def journeys_of(network, edges):
    """Untangle a route that has a fix at each node."""
    edges, clock = np.asarray(edges, np.int32), np.arange(len(edges) + 1.0)
    traces = Traces(np.array([0, len(clock)]), network.xy[network.nodes_along(edges)], clock)
    matches = Matches(
        np.array([[0, len(clock)]]), np.array([0, len(edges)]), edges, np.array(list(pairwise(clock))),
        np.zeros(len(clock), np.int8), np.zeros(len(clock), np.float32),
    )  # fmt: skip
    return untangle(network, traces, matches, spur_m=100)


def untangled(network, ids):
    nodes = network.find_nodes(ids)
    edges = network.find_edges(nodes[:-1], nodes[1:])
    journeys = journeys_of(network, edges)
    return node_lists(network, journeys.offsets, edges[journeys.steps]), journeys.spur_count


def test_a_winding_route_without_a_loop_is_kept_whole():
    winding = [0, 1, 2, 3, 13, 12, 11, 10]
    assert untangled(town(), winding) == ([winding], 0)


def test_a_spur_is_removed_and_counted_once():
    assert untangled(town(extra=DEAD_ENDS), [11, 21, 98, 99, 98, 21, 31]) == ([[11, 21, 31]], 1)


def test_there_and_back_is_split_at_the_far_end():
    assert untangled(town(), [1, 11, 21, 31, 21, 11, 12]) == ([[1, 11, 21, 31], [31, 21, 11, 12]], 0)


def test_a_loop_round_a_block_is_split_at_its_far_corner():
    assert untangled(town(), BLOCK)[0] == [[1, 11, 21, 31, 32], [32, 22, 21, 20]]


def test_a_loop_that_a_banned_turn_forces_is_kept():
    assert untangled(town(bans=[(11, 21, 20)]), BLOCK)[0] == [BLOCK]


def test_a_long_loop_is_split_even_if_it_ends_in_a_banned_turn():
    tour = [11, 21, 31, 41, 42, 43, 33, 23, 22, 21, 20]
    assert untangled(town(bans=[(11, 21, 20)]), tour)[0] == [tour[:6], tour[5:]]


@pytest.mark.parametrize("seed", range(20))
def test_random_walks_become_legal_routes_whose_only_loops_are_forced(seed):
    network, rng = random_network(seed), np.random.default_rng(seed)
    offsets, from_edge, to_edge = network.turns
    for first in rng.choice(from_edge, 20):
        walk = [first]
        while len(walk) < 60 and len(onward := to_edge[offsets[walk[-1]] : offsets[walk[-1] + 1]]):
            walk.append(rng.choice(onward))
        journeys = journeys_of(network, walk)
        for start, end in pairwise(journeys.offsets):
            edges = np.array(walk)[journeys.steps[start:end]]
            nodes = network.nodes_along(edges)
            assert (network.find_turns(edges[:-1], edges[1:]) >= 0).all()
            for left, back in np.argwhere(np.triu(nodes[:, None] == nodes, 1)):
                assert left > 0
                assert network.is_banned(edges[left - 1], edges[back])
