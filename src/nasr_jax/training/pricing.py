"""Fitting the pricing. The guide sums over each lattice, and JAX differentiates the layer."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import TypeAlias

import jax
import numpy as np
import optax
from numpy.typing import NDArray

from nasr_jax.guide.fitting import route_loss
from nasr_jax.guide.guide import Guide, Pricing, QueryLattice
from nasr_jax.model.pricing import price_arcs, pricing_gradient

BATCH = 16
_RATE, _DECAY, _WARM_UP_STEPS = 0.005, 0.1, 30
# Lattices differ in size. Laid end to end and cut into pieces of this many arcs, they need one compilation.
_PIECE = 4096

Batch: TypeAlias = Sequence[tuple[QueryLattice, NDArray[np.int32]]]
"""Trips, each as the lattice of a query between its ends, and the driven route."""

_price_arcs, _pricing_gradient = jax.jit(price_arcs), jax.jit(pricing_gradient)


def loss_and_gradient(guide: Guide, pricing: Pricing, batch: Batch) -> tuple[float, Pricing]:
    """The sum of the trips' `route_loss`."""
    rows = [unpriced.rows for unpriced, _ in batch]
    padding = np.zeros((_PIECE - sum(map(len, rows)) % _PIECE, len(pricing.hidden_kernel)), np.float32)
    pieces = np.concatenate([*rows, padding]).reshape(-1, _PIECE, padding.shape[1])
    prices = np.concatenate([_price_arcs(pricing, piece) for piece in pieces], dtype=np.float64)
    total, first, slopes = 0.0, 0, np.zeros(len(prices), np.float32)
    for unpriced, route in batch:
        arcs = slice(first, first + len(unpriced.rows))
        loss, slopes[arcs] = route_loss(
            unpriced, route, prices[arcs], guide.graph.edge_to, guide.settings.overlap_weight
        )
        total, first = total + loss, arcs.stop
    gradients = map(partial(_pricing_gradient, pricing), pieces, slopes.reshape(-1, _PIECE))
    return total, Pricing._make(np.sum(parts, 0) for parts in zip(*gradients, strict=True))


def fit_pricing(guide: Guide, batches: Iterable[Batch], steps: int) -> Pricing:
    """From the guide's pricing, take a step of AdamW on each of `steps` batches."""
    pricing, schedule = guide.pricing, optax.linear_schedule(_RATE, 0, max(steps, 1))
    warm_up = optax.scale_by_schedule(optax.linear_schedule(0, 1, _WARM_UP_STEPS))
    decayed = Pricing._make(part.ndim > 1 for part in pricing)
    optimiser = optax.chain(optax.adamw(schedule, b2=0.99, weight_decay=_DECAY, mask=decayed), warm_up)

    @jax.jit
    def descend(
        pricing: Pricing, gradient: Pricing, moments: optax.OptState
    ) -> tuple[Pricing, optax.OptState]:
        changes, moments = optimiser.update(gradient, moments, pricing)
        return optax.apply_updates(pricing, changes), moments

    moments = optimiser.init(pricing)
    for batch in batches:
        pricing, moments = descend(pricing, loss_and_gradient(guide, pricing, batch)[1], moments)
    return Pricing._make(map(np.array, pricing))
