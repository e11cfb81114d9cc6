from dataclasses import replace

import numpy as np
import pytest

from nasr_jax.guide.candidates import Start
from nasr_jax.guide.flows import turn_chances
from nasr_jax.guide.following import likely_continuation
from nasr_jax.guide.pricing import Pricing, price_arcs
from nasr_jax.model import pricing as layer
from nasr_jax.training.pricing import fit_pricing, loss_and_gradient
from tests.guide.guides import (
    BY_LENGTH,
    EAST_FIRST,
    GRID,
    NORTH_FIRST,
    all_routes,
    edges_along,
    edges_of,
    guide_of,
    query_of,
    trips_of,
)

HABITS = trips_of([edges_of(EAST_FIRST)] * 4 + [edges_of(NORTH_FIRST)] * 4, [0] * 4 + [1] * 4)
WANDERING = [0, 1, 5, 4, 8, 9, 10, 11, 15]


@pytest.fixture(scope="module")
def guide():
    return guide_of(GRID, HABITS, lattice_stretch=1, lattice_margin_m=10, **BY_LENGTH)


@pytest.fixture(scope="module")
def pricing(guide):
    random = np.random.default_rng(0)
    return Pricing(*(part + random.normal(0, 0.1, part.shape).astype(np.float32) for part in guide.pricing))


def weighing(guide, overlap_weight):
    return replace(guide, settings=replace(guide.settings, overlap_weight=overlap_weight))


def test_the_compiled_prices_are_the_layers(pricing):
    rows = np.random.default_rng(0).normal(0, 4, (200, len(pricing.hidden_kernel))).astype(np.float32)
    np.testing.assert_allclose(price_arcs(pricing, rows), layer.price_arcs(pricing, rows), atol=1e-3)


def test_a_batch_of_several_pieces_has_the_sum_of_its_trips_gradients(guide, pricing):
    trip = (guide.lattice(query_of(user=0)), edges_of(EAST_FIRST))
    (one_loss, one), (loss, many) = (loss_and_gradient(guide, pricing, [trip] * count) for count in (1, 300))
    assert loss == pytest.approx(300 * one_loss, rel=1e-4)
    np.testing.assert_allclose(many.hidden_kernel, 300 * one.hidden_kernel, rtol=1e-2, atol=1e-2)


def test_the_loss_is_minus_the_log_likelihood_and_the_expected_f1(guide, pricing):
    unpriced, driven = guide.lattice(query_of()), edges_of(EAST_FIRST)
    lattice = unpriced.lattice
    chance, likelihood, f1 = turn_chances(lattice, price_arcs(pricing, unpriced.rows)), 0, 0
    for arcs in all_routes(lattice):
        edges = edges_along(lattice, arcs)
        likelihood += chance[arcs].prod() * np.array_equal(edges, driven)
        f1 += chance[arcs].prod() * np.isin(GRID.edge_to[edges[:-1]], EAST_FIRST).mean()
    loss, _ = loss_and_gradient(weighing(guide, 3.0), pricing, [(unpriced, driven)])
    assert loss == pytest.approx(-np.log(likelihood) - 3 * f1, abs=1e-5)


@pytest.mark.parametrize("nodes", [EAST_FIRST, WANDERING], ids=["inside", "leaves the lattice"])
@pytest.mark.parametrize("overlap_weight", [0.0, 30.0])
@pytest.mark.parametrize("part", Pricing._fields)
def test_the_gradient_is_the_slope_of_the_loss(guide, pricing, nodes, overlap_weight, part):
    batch = [(guide.lattice(query_of(user=0)), edges_of(nodes))]
    value = getattr(pricing, part)
    step = np.random.default_rng(1).normal(0, 2e-4, value.shape).astype(np.float32)
    (above, _), (below, _), (_, gradient) = (
        loss_and_gradient(
            weighing(guide, overlap_weight), pricing._replace(**{part: value + sign * step}), batch
        )
        for sign in (1, -1, 0)
    )
    assert (getattr(gradient, part) * step).sum() == pytest.approx((above - below) / 2, rel=0.05, abs=2e-6)


def test_fitting_learns_that_drivers_repeat_their_own_routes(guide):
    batch = [
        (guide.lattice(query_of(user=user, excluded=trip)), HABITS.route(trip))
        for trip, user in enumerate(HABITS.user)
    ]
    fitted = fit_pricing(guide, [batch] * 100, steps=100)
    for user, nodes in enumerate((EAST_FIRST, NORTH_FIRST)):
        priced = replace(guide, pricing=fitted).priced_lattice(query_of(user=user))
        assert GRID.edge_to[likely_continuation(priced, Start(0), 10, 20.0)].tolist() == nodes[1:-1]
