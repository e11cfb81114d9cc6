import networkx as nx
import numpy as np
import pytest

from nasr_jax.roads.ends import ends_of
from nasr_jax.roads.network import NO_EDGE, build_network
from nasr_jax.roads.paths import PathFinder
from nasr_jax.roads.turns import turn_graph
from nasr_jax.search.astar import AStar, Label, bans_of, barred_turns
from nasr_jax.search.finishing import finish_by_shortest_path, most_promising
from tests.model.cases import grid
from tests.search.graphs import assert_legal, random_network


def costs_to_go(network, destination):
    """Dijkstra over turns, by networkx: the cost from the end of each edge."""
    graph = nx.DiGraph()
    graph.add_node("end")
    graph.add_weighted_edges_from(("end", edge, 0) for edge in np.flatnonzero(network.edge_to == destination))
    _, before, after = network.turns
    graph.add_weighted_edges_from(zip(after, before, network.length_m[after], strict=True))
    return nx.single_source_dijkstra_path_length(graph, "end")


def search(network, source, destination, estimate=lambda edge: 0.0, *, budget=10_000, turns=None, **options):
    def successors(label):
        edges = range(*network.out_offsets[label.node : label.node + 2])
        if turns and label.edge != NO_EDGE:
            edges = turns.turn_to[
                turns.turn_offsets[label.edge] : turns.turn_offsets[label.edge + 1]
            ].tolist()
        return [(edge, network.edge_to[edge], network.length_m[edge], estimate(edge), None) for edge in edges]

    astar = AStar(source, destination, bans=bans_of(network), budget=budget, **options)
    while not astar.arrived and astar.expand(successors(astar.label)):
        pass
    return astar


@pytest.mark.parametrize("seed", range(12))
def test_astar_with_exact_costs_equals_dijkstra(seed):
    network, arrivals = random_network(seed), 0
    for destination in range(0, 25, 4):
        to_go = costs_to_go(network, destination)
        for source in set(range(25)) - {destination}:
            leaving = np.flatnonzero(network.edge_from == source)
            least = min(
                (network.length_m[edge] + to_go.get(edge, np.inf) for edge in leaving), default=np.inf
            )
            blind = search(network, source, destination)
            informed = search(network, source, destination, lambda edge, to_go=to_go: to_go.get(edge, np.inf))
            pruned = search(network, source, destination, turns=turn_graph(network))
            for outcome in (blind, informed, pruned):
                assert outcome.arrived == (least < np.inf)
                if outcome.arrived:
                    assert outcome.label.cost == pytest.approx(least)
                    assert_legal(network, outcome.label.edges(), source, destination)
            if informed.arrived:
                arrivals += 1
                assert len(informed.expanded) == len(informed.label.edges()) <= len(blind.expanded)
    assert arrivals > 20


@pytest.mark.parametrize("budget", [1, 4, 10_000])
@pytest.mark.parametrize("seed", range(6))
def test_a_misleading_h_or_a_spent_budget_still_ends_in_a_legal_route(seed, budget):
    network = random_network(seed)
    noise, shortest = np.random.default_rng(seed).uniform(0, 5000, network.edge_count), PathFinder(network)
    for source in range(1, 25):
        outcome = search(network, source, 0, noise.__getitem__, budget=budget)
        edges = outcome.label.edges()
        if not outcome.arrived:
            barred, ends = barred_turns(network, bans_of(network), u_turns=False), ends_of(network, source, 0)
            edges = finish_by_shortest_path(network, shortest, barred, outcome.label, ends, ())
        assert len(outcome.expanded) <= budget
        assert (edges is None) == (shortest.path(source, 0) is None)
        if edges is not None:
            assert_legal(network, edges, source, 0)


def block(banned):
    """0 → 1 → 2, with a one-way block 1 → 3 → 4 → 1."""
    ends = {"from_ids": [0, 1, 1, 3, 4], "to_ids": [1, 2, 3, 4, 1]}
    return build_network(node_ids=range(5), lon=np.arange(5) / 1e3, lat=[0] * 5, **ends, banned_turns=banned)


@pytest.mark.parametrize(("banned", "nodes"), [([], [0, 1, 2]), ([(0, 1)], [0, 1, 3, 4, 1, 2])])
def test_a_route_goes_round_the_block_only_when_a_ban_forces_it(banned, nodes):
    network = block(banned)
    outcome = search(network, 0, 2, lambda edge: 1e6 if edge == 1 else 0.0)
    assert network.nodes_along(outcome.label.edges()).tolist() == nodes


def test_the_bans_of_the_edge_that_arrives_at_the_source_hold():
    network = block([(0, 1)])
    assert network.nodes_along(search(network, 1, 2, arriving=0).label.edges()).tolist() == [1, 3, 4, 1, 2]


def test_an_avoided_edge_is_not_used():
    assert not search(block([]), 0, 2, avoid=[1]).arrived


def test_a_source_that_is_the_destination_needs_no_expansion():
    outcome = search(block([]), 1, 1)
    assert (outcome.arrived, outcome.label.edges(), outcome.expanded) == (True, [], [])


@pytest.mark.parametrize(("nats_per_km", "node"), [(0, 4), (2, 1), (50, 2)])
def test_a_spent_search_is_finished_from_a_cheap_label_that_is_near_the_end(nats_per_km, node):
    network, search = grid(), AStar(0, 3, bans={}, budget=4)
    search.labels = [
        Label(edge, at, cost, None, None)
        for edge, (at, cost) in enumerate([(0, 0), (1, 0.1), (2, 1), (4, 1.1)])
    ]
    search.label = search.labels[-1]
    assert most_promising(network, search, ends_of(network, 0, 3).destination, nats_per_km).node == node
