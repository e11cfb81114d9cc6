"""The price of each arc of a lattice: a sum of its quantities, with weights that one hidden layer gives."""

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Float

from nasr_jax.guide.guide import LARGEST_INPUT, Pricing
from nasr_jax.model.inputs import Array


def price_arcs(pricing: Pricing, rows: Float[Array, "arcs columns"]) -> Float[Array, " arcs"]:
    """Σ_q x_q (W₂ relu(W₁ x + b₁) + b₂)_q, where the quantities q are the first columns of a row x."""
    chex.assert_axis_dimension(pricing.hidden_kernel, 0, rows.shape[1])
    hidden = jax.nn.relu(jnp.minimum(rows, LARGEST_INPUT) @ pricing.hidden_kernel + pricing.hidden_bias[None])
    weights = hidden @ pricing.weight_kernel.T + pricing.weight_bias[None]
    return (weights * rows[:, : weights.shape[1]]).sum(1)


def pricing_gradient(
    pricing: Pricing, rows: Float[Array, "arcs columns"], slopes: Float[Array, " arcs"]
) -> Pricing:
    """The gradient of a loss, from its slope in each arc's price."""
    gradient: Pricing = jax.grad(lambda weights: price_arcs(weights, rows) @ slopes)(pricing)
    return gradient
