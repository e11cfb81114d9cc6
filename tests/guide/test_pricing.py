from dataclasses import replace

import numpy as np
import pytest

from nasr_jax.guide.features import likely_continuation
from nasr_jax.guide.flows import turn_chances
from nasr_jax.guide.pricing import Pricing, price_arcs
from nasr_jax.guide.pricing_fit import Lesson, fit_pricing, loss_and_gradient
from tests.guide.guides import (
    BY_LENGTH,
    EAST_FIRST,
    GRID,
    NORTH_FIRST,
    all_routes,
    edges_along,
    edges_of,
    guide_of,
    question,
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


def test_the_loss_is_minus_the_log_likelihood_and_the_expected_f1(guide, pricing):
    evidence, driven = guide.evidence(question()), edges_of(EAST_FIRST)
    lattice = evidence.lattice
    chance, likelihood, f1 = turn_chances(lattice, price_arcs(pricing, evidence.rows)[0]), 0, 0
    for arcs in all_routes(lattice):
        edges = edges_along(lattice, arcs)
        likelihood += chance[arcs].prod() * np.array_equal(edges, driven)
        f1 += chance[arcs].prod() * np.isin(GRID.edge_to[edges[:-1]], EAST_FIRST).mean()
    loss, _ = loss_and_gradient(pricing, [Lesson(evidence, driven)], GRID.edge_to, 3.0)
    assert loss == pytest.approx(-np.log(likelihood) - 3 * f1, abs=1e-5)


@pytest.mark.parametrize("nodes", [EAST_FIRST, WANDERING], ids=["inside", "leaves the lattice"])
@pytest.mark.parametrize("overlap_weight", [0.0, 30.0])
@pytest.mark.parametrize("part", Pricing._fields)
def test_the_gradient_is_the_slope_of_the_loss(guide, pricing, nodes, overlap_weight, part):
    lessons = [Lesson(guide.evidence(question(user=0)), edges_of(nodes))]
    value = getattr(pricing, part)
    step = np.random.default_rng(1).normal(0, 2e-4, value.shape).astype(np.float32)
    (above, _), (below, _), (_, gradient) = (
        loss_and_gradient(
            pricing._replace(**{part: value + sign * step}), lessons, GRID.edge_to, overlap_weight
        )
        for sign in (1, -1, 0)
    )
    assert (getattr(gradient, part) * step).sum() == pytest.approx((above - below) / 2, rel=0.05, abs=2e-6)


def test_fitting_learns_that_drivers_repeat_their_own_routes(guide):
    lessons = [
        Lesson(guide.evidence(question(user=user, excluded=trip)), HABITS.route(trip))
        for trip, user in enumerate(HABITS.user)
    ]
    fitted = fit_pricing(guide.pricing, [lessons] * 100, steps=100, edge_to=GRID.edge_to, overlap_weight=10.0)
    for user, nodes in enumerate((EAST_FIRST, NORTH_FIRST)):
        survey = replace(guide, pricing=fitted).survey(question(user=user))
        assert GRID.edge_to[likely_continuation(survey, -1, 10)].tolist() == nodes[1:-1]
