import numpy as np
import pytest

from nasr_jax.guide.corridor import vertex_of
from nasr_jax.guide.costs import NO_USER, road_costs, taste_rows
from nasr_jax.guide.flows import excess, flow_of, mean_to_go, regrets, turn_chances
from nasr_jax.roads.paths import PathFinder
from tests.guide.guides import BY_LENGTH, GRID, all_routes, edges_along, guide_of, query_of
from tests.model.cases import grid
from tests.search.graphs import random_network


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("margin_m", [0.0, 1e6])
def test_a_lattice_has_legal_routes_if_there_are_any_and_if_it_is_wide_the_best(seed, margin_m):
    network = random_network(seed)
    guide = guide_of(network, lattice_margin_m=margin_m)
    edge_m, turn_m = road_costs(network, guide.costs, taste_rows(NO_USER, 3, 0))

    def cost_m(edges):
        return edge_m[edges].sum() + turn_m[network.find_turns(edges[:-1], edges[1:])].sum()

    for source in range(1, 25):
        closed = [source, source + 25]
        unpriced = guide.lattice(query_of(source, 0, network=network), closed)
        best = PathFinder(network, edge_m, turn_m).path(source, 0, closed=closed)
        assert (unpriced is None) == (best is None)
        if unpriced is None:
            continue
        lattice = unpriced.lattice
        assert (lattice.head > np.repeat(np.arange(len(lattice.edge)), np.diff(lattice.offsets))).all()
        assert [vertex_of(unpriced.corridor, edge) for edge in lattice.edge] == list(range(len(lattice.edge)))
        routes = [edges_along(lattice, arcs) for arcs in all_routes(lattice)]
        for edges in routes[:50]:
            assert network.nodes_along(edges)[[0, -1]].tolist() == [source, 0]
            assert (network.edge_to[edges[:-1]] == network.edge_from[edges[1:]]).all()
            assert not network.is_banned(edges[:-1], edges[1:]).any()
            assert not np.isin(edges, closed).any()
        if margin_m:
            assert min(map(cost_m, routes)) == pytest.approx(cost_m(best), rel=1e-4)


@pytest.mark.parametrize(("margin_m", "longest"), [(10, 6), (210, 8)])
def test_a_lattice_holds_every_shortest_route_and_the_detours_within_its_margin(margin_m, longest):
    lattice = (
        guide_of(GRID, lattice_stretch=1, lattice_margin_m=margin_m, **BY_LENGTH).lattice(query_of()).lattice
    )
    sizes = np.array([len(arcs) for arcs in all_routes(lattice)])
    assert (sizes == 6).sum() == 20
    assert (longest in sizes, sizes.max() == 6) == (True, longest == 6)


def test_a_lattice_is_capped_but_never_cuts_the_best_route():
    network = grid(12)
    wide, capped = (
        guide_of(network, lattice_margin_m=2000, lattice_edges=most, **BY_LENGTH)
        .lattice(query_of(60, 71, network=network))
        .lattice
        for most in (1000, 1)
    )
    assert len(capped.edge) < len(wide.edge) / 3
    assert min(map(len, all_routes(capped))) == 11


@pytest.fixture(scope="module")
def priced():
    lattice = guide_of(GRID, lattice_margin_m=150, **BY_LENGTH).lattice(query_of()).lattice
    price, routes = np.random.default_rng(0).normal(1, 1, len(lattice.head)), all_routes(lattice)
    weights = np.exp([-price[arcs].sum() for arcs in routes])
    return lattice, price, routes, weights / weights.sum()


def test_one_pass_gives_what_listing_every_route_gives(priced):
    lattice, price, routes, chances = priced
    chance, totals = turn_chances(lattice, price), np.array([price[arcs].sum() for arcs in routes])
    assert [chance[arcs].prod() for arcs in routes] == pytest.approx(chances)
    passes = np.array([np.isin(np.arange(1, len(lattice.edge)), lattice.head[arcs]) for arcs in routes])
    assert flow_of(lattice, chance)[1:] == pytest.approx(chances @ passes)
    assert mean_to_go(lattice, chance, price)[0] == pytest.approx(chances @ totals)
    assert [excess(lattice, price)[arcs].sum() for arcs in routes] == pytest.approx(totals - totals.min())


def test_chances_survive_the_prices_of_a_very_long_route(priced):
    lattice, price, _, _ = priced
    assert flow_of(lattice, turn_chances(lattice, 1e4 * price))[lattice.arrives].sum() == pytest.approx(1)


def test_the_route_without_regret_has_the_best_expected_f1_where_the_likeliest_has_not():
    lattice = guide_of(GRID, lattice_stretch=1, lattice_margin_m=10, **BY_LENGTH).lattice(query_of()).lattice
    routes, node_flow, differ = all_routes(lattice), np.zeros(16, np.float32), 0
    inner = [set(GRID.edge_to[edges_along(lattice, arcs)[:-1]]) for arcs in routes]
    f1 = np.array([[len(ours & theirs) / 5 for theirs in inner] for ours in inner])
    for seed in range(20):
        chance = turn_chances(lattice, np.random.default_rng(seed).normal(0, 0.5, len(lattice.head)))
        chances, regret = (
            np.array([chance[arcs].prod() for arcs in routes]),
            regrets(lattice, chance, 0 * chance, GRID.edge_to, node_flow),
        )
        expected = f1 @ chances
        assert [regret[arcs].sum() for arcs in routes] == pytest.approx(expected.max() - expected, abs=1e-6)
        differ += expected.argmax() != chances.argmax()
    assert differ > 0
