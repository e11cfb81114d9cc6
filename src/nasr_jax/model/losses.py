"""Loss 1 and Loss 2, each for one trajectory."""

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from nasr_jax.model.inputs import Array, Segment
from nasr_jax.model.settings import EstimatedSettings

_DEAD_END_NATS = 30.0


def route_cost(step_cost: Float[Array, " rows"], segment: Segment) -> Float[Array, ""]:
    """Loss 1: g of the driven route, the sum of -log Pr(l_j | l_s → l_j-1, q, u)."""
    return step_cost[segment.path[1:]].sum()


def td_targets(
    costs: Float[Array, " steps"],
    estimates: Float[Array, " steps"],
    driven: Bool[Array, " steps"],
    *,
    n: int,
    discount: float,
) -> Float[Array, " steps"]:
    """y_i = Σ_{k=1..n} γ^(k-1) c_{i+k} + γ^n h_{i+n}, cut at the destination, with no gradient.

    Step i costs `costs[i]` and reaches the location whose h is `estimates[i]`. The last driven step reaches
    the destination, where h is zero.
    """
    chex.assert_equal_shape([costs, estimates, driven])
    steps = jnp.arange(len(costs))
    ahead = steps[None, :] - steps[:, None]
    on_the_way = steps < driven.sum() - 1
    summed = jnp.where((ahead >= 1) & (ahead <= n), discount ** jnp.maximum(ahead - 1, 0), 0)
    bootstrapped = jnp.where(ahead == n, discount**n, 0)
    targets = summed @ jnp.where(driven, costs, 0) + bootstrapped @ jnp.where(on_the_way, estimates, 0)
    return jax.lax.stop_gradient(targets)


def best_targets(
    costs: Float[Array, "steps slots"],
    estimates: Float[Array, "steps slots"],
    taken: Int[Array, " steps"],
    arrives: Bool[Array, " steps"],
    *,
    n: int,
    discount: float,
) -> Float[Array, " before"]:
    """The n-step TD target of the cheapest way on, after each step of a walk but the last. No gradient.

    y_i = min_c (cost_c + γ v_c) over the candidates c of step i + 1. For the one that the walk took, v is
    y_i+1 with a step less to go, and for the others it is h. So a walk's wrong turns do not raise a target.
    """
    chex.assert_equal_shape([costs, estimates])
    is_taken, values = taken[:, None] == jnp.arange(costs.shape[1])[None], jnp.asarray(estimates)
    for _ in range(n):
        best = jnp.minimum((costs + discount * values).min(1), _DEAD_END_NATS)
        targets = jnp.where(arrives[:-1], 0, best[1:])
        values = values.at[:-1].set(jnp.where(is_taken[:-1], targets[:, None], estimates[:-1]))
    return jax.lax.stop_gradient(targets)


def value_loss(
    settings: EstimatedSettings,
    costs: Float[Array, " steps"],
    length_km: Float[Array, " steps"],
    estimates: Float[Array, " steps"],
    driven: Bool[Array, " steps"],
) -> Float[Array, ""]:
    """Loss 2: Σ_i (h_i - y_i)² over the driven steps."""
    if settings.value_target == "distance":
        targets = td_targets(length_km, estimates, driven, n=len(costs), discount=1.0)
    else:
        n = settings.td_steps if settings.value_target == "td" else len(costs)
        targets = td_targets(costs, estimates, driven, n=n, discount=settings.discount)
    return jnp.where(driven, (estimates - targets) ** 2, 0).sum()
