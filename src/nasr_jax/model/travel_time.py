"""Travel time: a product of factors for each step, and a small network for the whole trip's quantiles.

`step_seconds` and `log_quantiles` take JAX's arrays or NumPy's. Queries use a copy, `routing.timing`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpy.typing import NDArray

from nasr_jax.model.inputs import Array, Params
from nasr_jax.roads import ragged
from nasr_jax.roads.classes import ROAD_CLASSES
from nasr_jax.roads.conditions import PERIOD_COUNT, period_of
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.turns import ANGLE_BINS

QUANTILES = (0.1, 0.5, 0.9)
# What has a factor. Each starts from 1, as if that had been observed for this many seconds.
PRIORS_S = {
    "fleet": 1.0,
    "class": 100.0,
    "place in trip": 100.0,
    "hour": 1000.0,
    "weekday": 20000.0,
    "angle": 500.0,
    "class and period": 2000.0,
    "district": 400.0,
    "district and period": 600.0,
    "road": 100.0,
    "turn": 80.0,
    "road and period": 500.0,
    "driver": 10000.0,
}
_JUNCTION_S, _DISTRICT_M, _SWEEPS, _WIDTH = 1.0, 400.0, 6, 16
_GROUPS = {name: column for column, name in enumerate(PRIORS_S)}


class Drives(NamedTuple):
    """Routes of one or more edges, each with who drives it and when."""

    offsets: NDArray[np.int64]  # [routes + 1]
    edges: NDArray[np.int32]  # [steps]
    driven: NDArray[np.float64]  # [steps]: the share of each edge
    user: NDArray[Any]  # [routes], -1 if unknown
    weekday: NDArray[Any]  # [routes]
    hour: NDArray[Any]  # [routes]
    moving: NDArray[Any]  # [routes]: whether the vehicle is under way already


class Factors:
    """Which factors bear on a step. They are all in one table, group after group."""

    def __init__(self, network: RoadNetwork, user_count: int) -> None:
        self.network, self.base_s = network, network.free_flow_s + _JUNCTION_S
        cells = np.floor(network.xy[network.edge_to] / _DISTRICT_M).astype(np.int64)
        districts, self.district = np.unique((cells[:, 0] << 32) + cells[:, 1], return_inverse=True)
        _, before, after = network.turns
        angle = (network.headings[after, 0] - network.headings[before, 1] + np.pi) % (2 * np.pi) - np.pi
        self.angle = np.append(0, 1 + np.searchsorted(ANGLE_BINS, angle))
        classes, edges = len(ROAD_CLASSES), network.edge_count
        sizes = [
            1,
            classes,
            4,
            48,
            7,
            len(ANGLE_BINS) + 2,
            classes * PERIOD_COUNT,
            len(districts),
            len(districts) * PERIOD_COUNT,
        ]
        sizes += [edges, len(after) + 1, edges * PERIOD_COUNT, user_count + 1]
        self._firsts = ragged.offsets_of(sizes)[:-1]
        self.priors_s = np.repeat(list(PRIORS_S.values()), sizes).astype(np.float32)

    def by_group(self, table: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """A value for each factor, cut into the groups of `PRIORS_S`."""
        return dict(zip(PRIORS_S, np.split(table, self._firsts[1:]), strict=True))

    def keys(self, drives: Drives) -> NDArray[np.int32]:
        """[steps, groups]. A step's turn is the one that ends it, since that is what a vehicle waits for."""
        network, edges, route = self.network, drives.edges, ragged.owners(drives.offsets)
        road, road_class, district = network.original[edges], network.road_class[edges], self.district[edges]
        turn, place = np.zeros((2, len(edges)), np.int32)
        turn[:-1] = network.find_turns(edges[:-1], edges[1:]) + 1
        turn[drives.offsets[1:] - 1], place[drives.offsets[1:] - 1] = 0, 2
        place[drives.offsets[:-1]] += ~drives.moving
        weekend, period = drives.weekday >= 5, period_of(drives.weekday, drives.hour)[route]
        columns: tuple[Any, ...] = (
            *(
                0,
                road_class,
                place,
                (24 * weekend + drives.hour)[route],
                drives.weekday[route],
                self.angle[turn],
            ),
            *(road_class * PERIOD_COUNT + period, district, district * PERIOD_COUNT + period),
            *(road, turn, road * PERIOD_COUNT + period, drives.user[route] + 1),
        )
        keys = np.empty((len(edges), len(columns)), np.int32)
        for column, values in enumerate(columns):
            keys[:, column] = values
        keys += self._firsts.astype(np.int32)
        return keys


@jax.jit
def fit_factors(
    priors_s: Float[Array, " factors"],
    keys: Int[Array, "steps groups"],
    base_s: Float[Array, " steps"],
    seconds: Float[Array, " steps"],
) -> Params:
    """The factors' logarithms, and the seconds that the data has for each. Unused steps have 0 in both.

    Group after group, a factor becomes (observed + prior) / (expected without it + prior), which is its
    posterior mean under a Poisson likelihood and a gamma prior.
    """
    chex.assert_equal_shape([base_s, seconds])
    add_up: Callable[..., jax.Array] = partial(jax.ops.segment_sum, num_segments=len(priors_s))

    def refit(fitted: tuple[jax.Array, jax.Array], key: Array) -> tuple[tuple[jax.Array, jax.Array], None]:
        logs, expected_s = fitted
        without_s = expected_s * jnp.exp(-logs[key])
        best = jnp.log((add_up(seconds, key) + priors_s) / (add_up(without_s, key) + priors_s))[key]
        return (logs.at[key].set(best), without_s * jnp.exp(best)), None

    start = (jnp.zeros_like(priors_s), jnp.asarray(base_s))
    logs, _ = jax.lax.fori_loop(0, _SWEEPS, lambda _, fitted: jax.lax.scan(refit, fitted, keys.T)[0], start)
    return {"logs": logs, "seen_s": add_up(base_s, keys[:, _GROUPS["road"]])}


def step_seconds(factors: Params, keys: Int[Array, "steps groups"], base_s: Float[Array, " steps"]) -> Any:
    """The expected time on each whole edge."""
    return base_s * base_s.__array_namespace__().exp(factors["logs"][keys].sum(1))


def describe_drives(
    roads: Factors, factors: Params, drives: Drives
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The expected seconds of each step, and each route's features, of which the first is their log sum."""
    keys, base_s = roads.keys(drives), roads.base_s[drives.edges]
    step_s, logs = drives.driven * step_seconds(factors, keys, base_s), factors["logs"]
    unfamiliar = 1 / (1 + factors["seen_s"][keys[:, _GROUPS["road"]]] / base_s / 3)
    parts = (
        step_s,
        drives.driven * base_s,
        drives.driven * roads.network.length_m[drives.edges],
        drives.driven,
        step_s * unfamiliar,
    )
    sums = np.add.reduceat(np.array(parts), drives.offsets[:-1], 1) + 1e-3
    first, last, clock = keys[drives.offsets[:-1]], keys[drives.offsets[1:] - 1], 2 * np.pi * drives.hour / 24
    seconds, *others = np.log(sums[:4])
    features = (
        *(seconds, *(other - seconds for other in others), sums[4] / sums[0]),
        *(np.sin(clock), np.cos(clock), drives.weekday >= 5, drives.moving),
        *(logs[first[:, _GROUPS[name]]] for name in ("hour", "driver", "district")),
        logs[last[:, _GROUPS["district"]]],
    )
    return step_s, np.array(features).T


def new_quantile_layers(features: NDArray[np.float64], random: np.random.Generator) -> tuple[Params, Params]:
    """How features are scaled, and weights that give the steps' sum with a third either way."""
    low, high = np.quantile(features, [0.005, 0.995], axis=0)
    scaling = {"low": low, "high": high, "mean": features.mean(0), "spread": features.std(0) + 1e-3}
    count = features.shape[1]
    weights = {
        "hidden": random.normal(0, count**-0.5, (count, _WIDTH)),
        "out": np.zeros((count + _WIDTH, len(QUANTILES))),
        "bias": np.array([-1.2, 0.0, -1.2]),
    }
    return scaling, weights


def log_quantiles(scaling: Params, weights: Params, features: Float[Array, "routes features"]) -> Any:
    """[routes, quantiles], which cannot cross. Beyond the features that it has seen, it holds its ratios."""
    xp = features.__array_namespace__()
    inputs = (features.clip(scaling["low"][None], scaling["high"][None]) - scaling["mean"][None]) / scaling[
        "spread"
    ][None]
    outputs = (
        xp.concat([inputs, xp.tanh(inputs @ weights["hidden"])], axis=1) @ weights["out"]
        + weights["bias"][None]
    )
    median = features[:, 0] + outputs[:, 1]
    return xp.stack([median - xp.exp(outputs[:, 0]), median, median + xp.exp(outputs[:, 2])], axis=1)


def pinball_loss(
    predicted: Float[Array, "routes quantiles"], observed: Float[Array, " routes"]
) -> Float[Array, " routes"]:
    """Σ_q max(q e, (q - 1) e), where e is observed minus predicted. Its minimum is at the quantiles."""
    chex.assert_shape(predicted, (len(observed), len(QUANTILES)))
    error, levels = observed[:, None] - predicted, jnp.array([QUANTILES])
    return jnp.maximum(levels * error, (levels - 1) * error).sum(1)
