import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from nasr_jax.roads.paths import PathFinder
from tests.roads.maps import network_of, random_network


@pytest.mark.parametrize("seed", range(8))
def test_costs_match_scipy_on_random_graphs_with_bans_and_closures(seed):
    network, rng = random_network(seed), np.random.default_rng(seed)
    turns, closed = network.turns, rng.choice(network.edge_count, seed % 4)
    turn_cost, length_m = rng.uniform(0, 100, len(turns.to_edge)), network.length_m.copy()
    length_m[closed] = np.inf
    graph = csr_array(
        (turn_cost + length_m[turns.to_edge], (turns.from_edge, turns.to_edge)), (len(length_m),) * 2
    )
    between_edges = length_m[:, None] + dijkstra(graph)
    finder = PathFinder(network, turn_cost=turn_cost)
    for source, destination in np.argwhere(~np.eye(network.node_count, dtype=bool)):
        least = between_edges[network.edge_from == source][:, network.edge_to == destination].min(
            initial=np.inf
        )
        route = finder.path(source, destination, closed=closed)
        assert (route is None) == np.isinf(least)
        if route is not None:
            taken = network.find_turns(route[:-1], route[1:])
            assert (taken >= 0).all()
            assert network.nodes_along(route)[[0, -1]].tolist() == [source, destination]
            assert length_m[route].sum() + turn_cost[taken].sum() == pytest.approx(least)


def test_two_u_turns_do_not_lead_onto_a_twin_of_the_road_that_a_ban_holds_on():
    edges = [(1, 2), (2, 3), (2, 3), (3, 2), (3, 13)]
    bans = [(0, 2), (1, 4)]
    assert PathFinder(network_of(edges, banned_turns=bans)).path(0, 3) is None
    network = network_of([*edges, (3, 14), (14, 2)], banned_turns=bans)
    route = PathFinder(network).path(0, 3)
    assert network.node_ids[network.nodes_along(route)].tolist() == [1, 2, 3, 14, 2, 3, 13]


def test_a_ban_may_force_a_route_through_a_junction_twice():
    network = network_of([(1, 2), (2, 3), (2, 12), (3, 2)], banned_turns=[(0, 2)])
    finder = PathFinder(network)
    assert network.node_ids[network.nodes_along(finder.path(0, 3))].tolist() == [1, 2, 3, 2, 12]
    assert finder.path(1, 3).tolist() == [2]
    assert finder.path(1, 3, arriving=0).tolist() == [1, 3, 2]
    assert finder.path(1, 1).tolist() == []
