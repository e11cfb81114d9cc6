import numpy as np
import pytest

from nasr_jax.datasets.trips import Split
from nasr_jax.guide.candidates import Start, lay_out
from nasr_jax.guide.costs import FIRST_USER, road_costs
from nasr_jax.guide.counts import count_trips
from nasr_jax.guide.features import FEATURE_COUNT, FEATURE_UNIT
from nasr_jax.guide.fitting import choose_trust, fit_costs, steps_and_batch
from nasr_jax.guide.settings import GuideSettings
from nasr_jax.roads.paths import PathFinder
from nasr_jax.roads.turns import turn_graph
from tests.guide.guides import EAST_FIRST, GRID, NORTH_FIRST, edges_of, guide_of, query_of, trips_of


def test_counts_of_edges_turns_and_pairs_of_turns():
    graph, routes = turn_graph(GRID), [edges_of([0, 1, 2, 3]), edges_of([0, 1, 2, 6]), edges_of([5, 1, 2, 3])]
    counts = count_trips(graph, trips_of(routes, [0, 0, 0]))
    before = np.flatnonzero((graph.turn_from == routes[0][0]) & (graph.turn_to == routes[0][1]))[0]
    onward = slice(*graph.turn_offsets[routes[0][1] :][:2])
    assert counts.edge[routes[0]].tolist() == [2, 3, 2]
    assert counts.turn[onward].tolist() == [2, 1]
    assert np.exp(-counts.rarity[onward]) == pytest.approx([2.5 / 4, 1.5 / 4])
    assert counts.pair[slice(*counts.pair_offsets[before:][:2])].tolist() == [1, 1]


@pytest.mark.parametrize("nodes", [EAST_FIRST, NORTH_FIRST, [0, 1, 5, 6, 10, 11, 15]])
def test_learned_costs_make_the_driven_route_the_cheapest(nodes):
    guide = guide_of(GRID, trips_of([edges_of(nodes)] * 5, [0] * 5), rarity_m=0)
    costs = road_costs(GRID, guide.costs)
    assert GRID.nodes_along(PathFinder(GRID, *costs).path(0, 15)).tolist() == nodes


@pytest.mark.parametrize(("trips", "size"), [(0, 200), (20_000, 200), (45_000, 300), (10**7, 400)])
def test_the_fit_grows_with_the_trips_up_to_twofold(trips, size):
    assert steps_and_batch(GuideSettings(), trips) == (size, size)


def test_planted_tastes_are_trusted_and_shuffled_ones_are_not(town):
    costs, _ = fit_costs(town, town.trips.of_split(Split.TRAIN), GuideSettings(cost_steps=40), seed=0)
    valid = town.trips.of_split(Split.VALID)
    assert choose_trust(town, costs, valid) >= 0.6
    costs.tastes[FIRST_USER:] *= -1
    assert choose_trust(town, costs, valid) == 0


def test_features_ignore_the_rest_of_the_route_and_fit_in_a_byte():
    guide = guide_of(GRID, trips_of([edges_of(EAST_FIRST)] * 3, [0] * 3))
    priced, described = guide.priced_lattice(query_of(user=0)), []
    for nodes in (EAST_FIRST, [0, 1, 2, 6, 10, 14, 15]):
        candidates = lay_out(guide.graph, Start(0), edges_of(nodes), 6, 50)
        features = np.zeros((len(candidates.edge), FEATURE_COUNT), np.float32)
        guide.describe(priced, Start(0), candidates, features)
        described.append(features[candidates.step <= 2])
    np.testing.assert_array_equal(*described)
    np.testing.assert_array_equal((features / FEATURE_UNIT).astype(np.int8) * FEATURE_UNIT, features)
    assert np.count_nonzero(features) > features.size / 3


def test_a_u_turn_is_a_candidate_only_where_it_was_driven():
    graph = turn_graph(GRID)
    for nodes, expected in (([0, 1, 2], [2, 5]), ([0, 1, 0], [2, 5, 0])):
        candidates = lay_out(graph, Start(0), edges_of(nodes), 2, 50)
        assert GRID.edge_to[candidates.edge[candidates.step == 1]].tolist() == expected
        assert candidates.edge[candidates.path[1:]].tolist() == edges_of(nodes).tolist()
