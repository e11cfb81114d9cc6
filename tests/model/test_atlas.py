from functools import partial

import jax
import numpy as np
import pytest

from nasr_jax.model.atlas import atlas_of, least_road_km, road_features
from nasr_jax.model.graph_attention import PositionAttention
from nasr_jax.model.losses import best_targets
from nasr_jax.model.nasr import city_of
from nasr_jax.model.settings import EstimatedSettings
from nasr_jax.model.walks import moves_of, walk
from nasr_jax.roads.network import build_network
from nasr_jax.training.steps import random_key
from tests.model.cases import ENCODED, GRAPH, NETWORK, query, random_model, segment

close = partial(np.testing.assert_allclose, atol=1e-4)
CITY = city_of(NETWORK, EstimatedSettings(anchors=4))


def test_anchors_are_spread_out_and_bound_every_road_distance():
    assert sorted(CITY.atlas.anchors) == [0, 3, 12, 15]
    nodes = np.arange(16)
    blocks = abs(nodes % 4 - 1) + abs(nodes // 4 - 2)
    close(least_road_km(CITY.atlas, nodes, np.array(9)), blocks * CITY.atlas.road_km[0])


def test_a_busy_road_counts_as_shorter_and_a_longer_parallel_one_not_at_all():
    line = build_network(
        node_ids=range(3), lon=[0, 1e-3, 2e-3], lat=[0] * 3, from_ids=[0, 0, 1, 1, 2], to_ids=[1, 1, 0, 2, 1]
    )
    atlas = atlas_of(line, 3, np.array([0, 0, 0, 2, 3, 4], np.int32))
    assert atlas.road_km[0] < 0.9 * atlas.road_km[3] < atlas.road_km[1]
    close(least_road_km(atlas, np.array([0]), np.array(2)), [atlas.road_km[[0, 3]].sum()])


def test_a_road_away_from_the_destination_is_a_detour_of_twice_its_length():
    detours = jax.jit(road_features)(CITY, NETWORK.find_edges([5, 5], [6, 4]), np.array(15))[:, 9] / 2
    close(detours, [0, 2 * CITY.atlas.road_km[0]])


def test_nodes_that_no_anchor_reaches_have_finite_features():
    broken = build_network(
        node_ids=range(5), lon=np.arange(5) * 1e-3, lat=[0] * 5, from_ids=[0, 1, 1, 3], to_ids=[1, 0, 2, 4]
    )
    features = jax.vmap(road_features, (None, None, 0))
    city = jax.device_put(city_of(broken, EstimatedSettings(anchors=3)))
    assert np.abs(jax.jit(features)(city, np.arange(4), np.arange(5))).max() < 5


def test_a_node_hears_each_anchor_by_its_road_distance():
    random, anchors = np.random.default_rng(0), CITY.atlas.anchors
    locations, kernel = (random.normal(size=shape).astype(np.float32) for shape in ((16, 3), (5, 6)))
    weights = {"params": {"message": {"kernel": kernel}, "log_rate": np.log([4, 1])}}
    heard = jax.jit(PositionAttention(2, 2).apply)(weights, CITY, locations, np.array([1, 10]))
    sent = (np.hstack([locations[anchors], CITY.xy_km[anchors] / 4]) @ kernel).reshape(4, 2, 3)
    for row, node in enumerate([1, 10]):
        road_km = CITY.atlas.road_km[0] * (abs(anchors % 4 - node % 4) + abs(anchors // 4 - node // 4))
        shares = np.exp(sent[..., 0] - road_km[:, None] * [2, 4])
        close(heard[row], np.einsum("ah,ahs->hs", shares / shares.sum(0), sent[..., 1:]).ravel())


def test_a_walk_has_gs_costs_and_starts_again_when_it_arrives():
    model, params, city = random_model(paper=True, exploration=0.5)
    inputs = (params["observable"], city, moves_of(GRAPH), ENCODED, query(destination=5))
    walked = jax.tree.map(np.asarray, jax.jit(partial(walk, model))(*inputs, random_key(0)))
    nodes, costs = (part[np.arange(len(part)), walked.taken] for part in (walked.node, walked.cost))
    assert walked.arrives.tolist() == (nodes == 5).tolist()
    first, second = np.flatnonzero(walked.arrives)[:2] + 1
    rows = segment(model, [0, *nodes[first:second]], steps=32, rows=100)
    observed = jax.jit(model.observe)(params["observable"], city, ENCODED, query(destination=5), rows)
    close(costs[first:second], observed.step_cost[rows.path[1 : 1 + second - first]])


@pytest.mark.parametrize(("n", "expected"), [(1, [7, 2, 0, 30]), (2, [3, 2, 0, 30]), (9, [3, 2, 0, 30])])
def test_a_walks_target_is_the_cheapest_way_on_whatever_turn_it_took(n, expected):
    costs = np.array([[9, 9], [1, 3], [2, 1], [5, 1], [np.inf, np.inf]])
    estimates = np.array([[9, 9], [8, 4], [0, 6], [9, 9], [9, 9]], float)
    arrives = np.array([False, False, True, False, False])
    close(best_targets(costs, estimates, np.array([0, 0, 0, 1, 0]), arrives, n=n, discount=1.0), expected)
