"""Where a vehicle is going: attention over earlier trips, whose query is the GRU's moving state.

An earlier trip's weight is the chance that this one ends where it did. One more weight is for a new place.
"""

from typing import Any

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from nasr_jax.guide.destinations import NEAR_M, RULE_SIZE, TIME_COLUMNS, TIME_CONTEXT, TRIP, Evidence
from nasr_jax.model.attention import MASKED
from nasr_jax.model.gru import GRU
from nasr_jax.model.inputs import Array
from nasr_jax.model.settings import DestinationSettings

# A trip that ended at the very spot counts this much more than one that ended nearby.
_SHARP = 2.0
_FACTORS = {
    "own": 2.0,
    "backwards": -1.5,
    "passed_here": 0.8,
    "passed_lately": 0.5,
    "passed_so_far": 0.8,
    "distance_from_it": -0.8,
    "same_start": 1.0,
    "detour": -0.8,
    "left_behind": -0.3,
    "heading_there": 0.5,
    "distance_to_end": 0.3,
    "same_hour": 1.5,
    "same_kind_of_day": 0.5,
    "trips_since": -0.5,
}
USUAL_RULE = np.array([*(_FACTORS[name] for name in TRIP._fields[:RULE_SIZE]), 3.0, 0.5], np.float32)
"""The counting rule before it is tuned: the logarithm of each factor, and two numbers for a new place."""
PRIVATE_CARS_RULE = np.array(
    [4.5, -1.4, 1.4, 0.5, -0.4, -1.2, 0.9, -0.1, -1.2, 0.7, -0.2, 1.3, 0.3, -0.5, 2.7, 0.4], np.float32
)
"""The rule as tuned on Ann Arbor's validation trips, for a run that has no rule of its own."""


def rule_scores(rule: Float[Array, " factors"], evidence: Evidence) -> Float[Array, " outcomes"]:
    """The counting rule. Each trip's vote is a product of factors, and a new place's grows with their sum."""
    xp = rule.__array_namespace__()
    votes = xp.where(evidence.ends >= 0, evidence.trips[:, :RULE_SIZE] @ rule[:-2], MASKED)
    scores: Array = xp.concat([votes, rule[-2:-1] + rule[-1:] * xp.log(1 + xp.exp(votes).sum())])
    return scores


def nearness(first_km: Float[Array, "*batch 2"], second_km: Float[Array, "*other 2"]) -> Array:
    """Near 1 for two ends at the same place, and near 0 beyond `NEAR_M`."""
    east, north = (first_km[..., axis] - second_km[..., axis] for axis in range(2))
    ratio = (east * east + north * north) * (1000 / (0.9 * NEAR_M)) ** 2
    return 1 / (1 + ratio**4)


def destination_loss(
    scores: Float[Array, " outcomes"], evidence: Evidence, end_km: Float[Array, " 2"]
) -> Float[Array, ""]:
    """Minus the log of the weight near the true end. If no trip ended there, that is the new place's."""
    chex.assert_shape(scores, (len(evidence.ends) + 1,))
    near = jnp.where(evidence.ends >= 0, nearness(evidence.ends_km, end_km[None]), 0)
    weights, at_the_spot = jax.nn.softmax(scores), near * nearness(3 * evidence.ends_km, 3 * end_km[None])
    likelihood = weights[:-1] @ (near + _SHARP * at_the_spot) + weights[-1] * (1 - near.max())
    return -jnp.log(likelihood + 1e-6)


class DestinationNetwork(nn.Module):
    """Two rounds of attention. The second also knows what the first read, and each place's total weight."""

    settings: DestinationSettings

    @nn.compact
    def __call__(self, evidence: Evidence) -> Float[Array, " outcomes"]:
        """The scores of the trips and of a new place. They start as those of `USUAL_RULE`."""
        width, without = self.settings.destination_width, self.settings.destination_without
        if without == "time":
            untimed: Any = jnp.asarray(evidence.trips).at[:, np.array(TIME_COLUMNS)].set(0)
            context: Any = jnp.asarray(evidence.context).at[:TIME_CONTEXT].set(0)
            evidence = evidence._replace(trips=untimed, context=context)

        def layer(inputs: Array, query: Array) -> jax.Array:
            return nn.relu(nn.Dense(width)(inputs) + nn.Dense(width, use_bias=False)(query[None]))

        query = moving_state = jnp.tanh(nn.Dense(width)(evidence.context[None])[0])
        if without != "gru":
            moving_state = GRU(width)(evidence.steps, query)[-1]
        query = jnp.concatenate([moving_state, evidence.context])
        scores = jnp.asarray(rule_scores(jnp.asarray(USUAL_RULE), evidence))
        trips, new = scores[:-1], scores[-1:]
        if without == "attention":
            return jnp.append(trips, new + nn.Dense(1, name="score_new")(query[None])[0])

        bearing = evidence.ends_km / jnp.sqrt(0.01 + (evidence.ends_km**2).sum(1, keepdims=True))
        keys = nn.relu(nn.Dense(width)(layer(jnp.hstack([evidence.trips, bearing]), query)))
        trips += nn.Dense(1, name="score_first")(keys)[:, 0]
        weights, own = nn.softmax(trips), evidence.trips[:, TRIP.own]
        query = jnp.concatenate([query, weights @ keys, own @ keys / (1 + own.sum())])
        near = nearness(evidence.ends_km[:, None], evidence.ends_km[None])
        place = jnp.log(0.01 + near @ jnp.stack([jax.lax.stop_gradient(weights), evidence.ends >= 0], 1)) / 2
        alike = near @ (weights[:, None] * keys) / (1e-4 + near @ weights)[:, None]
        second = layer(jnp.hstack([keys, place, alike]), query)
        trips += nn.Dense(1, name="score_second")(second)[:, 0]
        total = jnp.logaddexp(0, jax.nn.logsumexp(trips))[None]
        doubt = nn.Dense(1, name="score_new")(layer(jnp.append(total, (weights @ place))[None] / 3, query))[0]
        return jnp.append(trips, total + doubt)
