import jax.numpy as jnp
import numpy as np
import pytest

from nasr_jax.model.travel_time import (
    QUANTILES,
    Drives,
    Factors,
    describe_drives,
    fit_factors,
    log_quantiles,
    new_quantile_layers,
    pinball_loss,
)
from tests.model.cases import grid

GRID = grid()
STRAIGHT, TURNING = GRID.find_edges([0, 1, 2], [1, 2, 3]), GRID.find_edges([0, 1, 2], [1, 2, 6])


def drives_of(routes, user, hour):
    user, hour = np.broadcast_arrays(user, hour, np.zeros(len(routes), int))[:2]
    edges = np.concatenate(routes)
    return Drives(3 * np.arange(len(routes) + 1), edges, np.ones(len(edges)), user, 0 * hour, hour, hour < 0)


def test_factors_find_a_slow_turn_a_slow_hour_and_a_slow_driver():
    random, roads, count = np.random.default_rng(0), Factors(GRID, 2), 40_000
    turns, user, hour = (
        random.integers(2, size=count),
        random.integers(2, size=count),
        random.choice([3, 8], count),
    )
    drives = drives_of([(STRAIGHT, TURNING)[turn] for turn in turns], user, hour)
    seconds = np.full((count, 3), 10.0) * (1 + 0.5 * (hour == 8))[:, None] * (1 + 0.2 * user)[:, None]
    seconds[:, 1] *= 1 + turns
    factors = fit_factors(roads.priors_s, roads.keys(drives), roads.base_s[drives.edges], seconds.ravel())
    asked = drives_of([STRAIGHT, TURNING, STRAIGHT, STRAIGHT], [0, 0, 0, 1], [3, 3, 8, 3])
    step_s, features = describe_drives(
        roads, {name: np.asarray(part) for name, part in factors.items()}, asked
    )
    expected = [[10, 10, 10], [10, 20, 10], [15, 15, 15], [12, 12, 12]]
    np.testing.assert_allclose(step_s.reshape(4, 3), expected, rtol=0.03)
    np.testing.assert_allclose(np.exp(features[:, 0]), np.sum(expected, 1), rtol=0.03)


def test_the_pinball_loss_is_least_at_the_quantiles():
    observed = jnp.linspace(0, 1, 201)
    losses = [
        pinball_loss(jnp.tile(jnp.array([QUANTILES]) + shift, (201, 1)), observed).sum()
        for shift in (-0.02, 0, 0.02)
    ]
    assert np.argmin(np.array(losses)) == 1
    assert float(pinball_loss(jnp.zeros((1, 3)), jnp.ones(1))[0]) == pytest.approx(1.5)


def test_quantiles_never_cross_and_are_the_same_in_numpy_and_in_jax():
    random = np.random.default_rng(0)
    scaling, weights = new_quantile_layers(random.normal(size=(50, 4)), random)
    weights["out"] = random.normal(0, 0.2, weights["out"].shape)
    features = random.normal(0, 30, (50, 4))
    quantiles = log_quantiles(scaling, weights, features)
    assert (np.diff(quantiles) > 0).all()
    np.testing.assert_allclose(log_quantiles(scaling, weights, jnp.asarray(features)), quantiles, atol=1e-3)
