"""Fitting the costs so that cheapest routes, under noise, use each road as often as the drivers do.

This is a perturbed structured perceptron on the ratio of the driven route's cost to the routed one's. Their
difference would be least with all costs at zero. Without the noise, costs stop moving once the driven route
wins by a hair, and generalise worse.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Trips, local_time
from nasr_jax.guide.comparing import NOISE_SIZE, Gradient, Samples, compare
from nasr_jax.guide.costs import (
    ANONYMOUS,
    EVERYONE,
    FIRST_ANGLE,
    FIRST_TIER,
    FIRST_USER,
    TASTE_SIZE,
    TIER_SHARES,
    Costs,
    taste_rows,
)
from nasr_jax.guide.counts import Counts, count_trips
from nasr_jax.guide.guide import FittedGuide
from nasr_jax.guide.pricing import plain_pricing
from nasr_jax.guide.route_loss import route_loss
from nasr_jax.guide.settings import GuideSettings
from nasr_jax.roads.classes import TYPICAL_SPEED_KPH
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.turns import ANGLE_BINS, turn_graph

__all__ = ["choose_trust", "fit_costs", "fit_driver", "plain_pricing", "route_loss", "trusting"]

_ADAGRAD_START = 1.0
_TRUSTS = (0.0, 0.3, 0.6, 1.0)
_NEW_DRIVER_STEPS, _NEW_DRIVER_BATCH = 30, 16


class _Adagrad:
    """Descends on one array, and averages its second half of the steps."""

    def __init__(self, start: NDArray[np.float32], rate: float | NDArray[np.float32], steps: int) -> None:
        self.value, self.mean = start.copy(), np.zeros_like(start)
        self._squares = np.full_like(start, _ADAGRAD_START)
        self._rate, self._left, self._averaged = rate, steps, (steps + 1) // 2

    def step(self, gradient: NDArray[np.float32]) -> None:
        self._squares += gradient * gradient
        self.value -= self._rate * gradient / np.sqrt(self._squares)
        self._left -= 1
        if self._left < self._averaged:
            self.mean += self.value / self._averaged


class _Sampler:
    """Draws stretches of trips and routes between their ends."""

    def __init__(self, dataset: Dataset, trips: Trips, settings: GuideSettings, seed: int) -> None:
        self._graph, self._trips, self._settings = turn_graph(dataset.network), trips, settings
        self._timezone = dataset.timezone
        self._random = np.random.default_rng(seed)
        self._noise = self._random.lognormal(0, settings.cost_noise, NOISE_SIZE).astype(np.float32)

    def gradient(self, costs: Costs, batch: int) -> Gradient:
        trip = self._random.integers(len(self._trips), size=batch)
        first, end = self._trips.offsets[trip], self._trips.offsets[trip + 1]
        size = np.minimum(end - first, self._settings.cost_window)
        first = self._random.integers(first, end - size + 1)
        shuffle = self._random.integers(1 << 30, size=batch)
        rows = taste_rows(self._trips.user[trip], *local_time(self._trips.departure[trip], self._timezone))
        samples = Samples(self._trips.edges, first, size, rows, self._noise, shuffle)
        gradient, _ = compare(self._graph, costs, samples)
        # The prior is spread over a pass through the trips, so that it fades as a driver's trips add up.
        pull = self._settings.taste_prior * batch / len(self._trips)
        gradient.tastes[EVERYONE + 1 :] += pull * costs.tastes[EVERYONE + 1 :]
        gradient.tastes[ANONYMOUS] = 0
        return gradient


def steps_and_batch(settings: GuideSettings, trip_count: int) -> tuple[int, int]:
    """The settings' values. Both grow, up to twofold, if they would not make two passes over the trips."""
    wanted = (2 * trip_count / (settings.cost_steps * settings.cost_batch)) ** 0.5
    growth = min(max(wanted, 1), 2)
    return round(growth * settings.cost_steps), round(growth * settings.cost_batch)


def fit_costs(dataset: Dataset, trips: Trips, settings: GuideSettings, seed: int) -> tuple[Costs, Counts]:
    """Count some of a data set's trips, and fit every cost to them."""
    graph, original = turn_graph(dataset.network), dataset.network.original
    counts = count_trips(graph, trips)
    own_counts, counts = counts.edge, counts._replace(edge=_pooled(counts.edge, original))
    by_traffic = np.sort(np.where(dataset.network.is_variant, np.float32(0), counts.edge))
    shares = np.cumsum(by_traffic, dtype=np.float64) / max(by_traffic.sum(dtype=np.float64), 1)
    limits = by_traffic[np.minimum(np.searchsorted(shares, TIER_SHARES), len(shares) - 1)]
    tier = (FIRST_TIER + np.searchsorted(limits, counts.edge)).astype(np.int32)
    angle_bin = (FIRST_ANGLE + np.searchsorted(ANGLE_BINS, graph.turn_angle)).astype(np.int32)

    def costs_of(edge: NDArray[np.float32], turn: NDArray[np.float32], tastes: NDArray[np.float32]) -> Costs:
        # Only ratios of costs matter. Holding the driven metre at 1 keeps turn costs and margins in metres.
        edge_m = graph.length_m * np.exp(edge)
        felt_m = edge_m * np.exp(tastes[EVERYONE, graph.road_class] + tastes[EVERYONE, tier])
        scale = (own_counts * graph.length_m).sum() / (own_counts * felt_m).sum() if len(trips) else 1
        return Costs(edge_m * np.float32(scale), turn, tier, angle_bin, tastes)

    steps, batch = steps_and_batch(settings, len(trips))
    weights = (
        _Adagrad(_first_edge_weights(dataset.network), settings.cost_rate, steps),
        _Adagrad(np.float32(settings.rarity_m) * counts.rarity, settings.turn_rate_m, steps),
        _Adagrad(
            np.zeros((FIRST_USER + len(dataset.users), TASTE_SIZE), np.float32), settings.taste_rate, steps
        ),
    )
    if not len(trips):
        return costs_of(*(weight.value for weight in weights)), counts
    sampler = _Sampler(dataset, trips, settings, seed)
    for _ in range(steps):
        gradient = sampler.gradient(costs_of(*(weight.value for weight in weights)), batch)
        gradient = gradient._replace(edge=_pooled(gradient.edge, original))
        for weight, part in zip(weights, gradient, strict=True):
            weight.step(part)
    return costs_of(*(weight.mean for weight in weights)), counts


def _pooled(values: NDArray[np.float32], original: NDArray[np.int32]) -> NDArray[np.float32]:
    """For each edge, the sum over its original and all the variants. They are one road."""
    variants = np.flatnonzero(original != np.arange(len(original)))
    if not len(variants):
        return values
    sums = values.copy()
    np.add.at(sums, original[variants], values[variants])
    return sums[original]


def _first_edge_weights(network: RoadNetwork) -> NDArray[np.float32]:
    """Until trips say otherwise, a slow ferry feels as long as the street that takes as long."""
    street_m = network.free_flow_s * TYPICAL_SPEED_KPH["unknown"] / 3.6
    return np.log(np.where(network.is_ferry, np.maximum(street_m / network.length_m, 1), 1), dtype=np.float32)


def trusting(costs: Costs, trust: float) -> Costs:
    """The costs with every driver's own taste scaled."""
    tastes = costs.tastes.copy()
    tastes[FIRST_USER:] *= trust
    return costs._replace(tastes=tastes)


def choose_trust(dataset: Dataset, costs: Costs, held_out: Trips) -> float:
    """The scale of the drivers' tastes that routes held-out trips best. In shared cabs they are noise."""
    if not len(held_out):
        return _TRUSTS[0]
    graph = turn_graph(dataset.network)
    rows = taste_rows(held_out.user, *local_time(held_out.departure, dataset.timezone))
    no_noise = (np.ones(NOISE_SIZE, np.float32), np.zeros(len(held_out), np.int64))
    samples = Samples(held_out.edges, held_out.offsets[:-1], held_out.sizes, rows, *no_noise)
    return max(_TRUSTS, key=lambda trust: compare(graph, trusting(costs, trust), samples)[1])


def fit_driver(
    dataset: Dataset,
    fitted: FittedGuide,
    trips: Trips,
    settings: GuideSettings,
    start: NDArray[np.float32],
    new_share: float,
) -> NDArray[np.float32]:
    """A driver's taste, moved from `start` towards their trips as far as the share of new ones warrants."""
    if not fitted.trust:
        return start
    # Tastes are fitted at full strength, and kept scaled by the trust.
    tastes = np.vstack([fitted.costs.tastes[:FIRST_USER], start / np.float32(fitted.trust)])
    costs, steps = fitted.costs._replace(tastes=tastes), max(2, round(_NEW_DRIVER_STEPS * new_share))
    taste = _Adagrad(tastes[FIRST_USER], settings.taste_rate * new_share**0.5, steps)
    sampler = _Sampler(dataset, replace(trips, user=np.zeros_like(trips.user)), settings, seed=len(trips))
    for _ in range(steps):
        taste.step(sampler.gradient(costs, _NEW_DRIVER_BATCH).tastes[FIRST_USER])
        tastes[FIRST_USER] = taste.value
    return np.float32(fitted.trust) * taste.mean
