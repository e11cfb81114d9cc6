"""Fitting the pricing to driven trips: to their likelihood, and to the F1 that a route drawn from it gets.

Both have exact gradients on a lattice. The F1 term keeps the fit from being spent on odd trips that no
router would recommend. Lattices differ in size, so the layer's gradient is written out and not traced.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax
import numpy as np
import optax
from numpy.typing import NDArray

from nasr_jax.compiled import kernel
from nasr_jax.guide.arcs import QUANTITY_COUNT
from nasr_jax.guide.corridor import slot_of
from nasr_jax.guide.flows import Values, carry_forward, flow_of, mean_to_go, turn_chances
from nasr_jax.guide.lattice import NO_ARC, find_arc
from nasr_jax.guide.pricing import LARGEST_INPUT, Pricing, price_arcs
from nasr_jax.guide.survey import LEAST_CHANCE, Evidence

BATCH = 16
_RATE, _DECAY, _WARM_UP_STEPS = 0.005, 0.1, 30


class Lesson(NamedTuple):
    """A trip, and the evidence that a query between its ends would have had."""

    evidence: Evidence
    route: NDArray[np.int32]


@kernel
def _loss_in_prices(
    lesson: Lesson, price: Values, edge_to: NDArray[np.int32], overlap_weight: float
) -> tuple[float, Values]:
    """The loss and its gradient. Where a trip leaves the lattice, only its steps inside have a likelihood."""
    lattice, corridor, route = lesson.evidence.lattice, lesson.evidence.corridor, lesson.route
    offsets, head, chance = lattice.offsets, lattice.head, turn_chances(lattice, price)
    loss, gradient, expected, tail = 0.0, np.zeros(len(price)), np.zeros(len(lattice.edge)), 0
    for edge in route:
        vertex = corridor.vertex[slot_of(corridor.edge, edge)]
        arc = find_arc(offsets, head, tail, vertex)
        if arc != NO_ARC:
            loss -= np.log(chance[arc] + LEAST_CHANCE)
            gradient[arc] += 1
            expected[tail] += 1
            expected[vertex] -= 1
        tail = vertex
    carry_forward(lattice, chance, expected)

    flow, driven = flow_of(lattice, chance), np.zeros(len(expected))
    shared, nodes = 0.0, len(route) - 1 + LEAST_CHANCE
    for vertex in range(1, len(flow)):
        if not lattice.arrives[vertex]:
            for edge in route:
                driven[vertex] = max(driven[vertex], edge_to[edge] == edge_to[lattice.edge[vertex]])
            shared, nodes = shared + driven[vertex] * flow[vertex], nodes + flow[vertex]
    # What a unit of flow along each arc adds to 2 * shared / nodes, and what is gained up to each vertex.
    gain, gained = np.zeros(len(price)), np.zeros(len(flow))
    for arc, vertex in enumerate(head):
        gain[arc] = 0 if lattice.arrives[vertex] else 2 * (driven[vertex] - shared / nodes) / nodes
        gained[vertex] = flow[vertex] * gain[arc]
    carry_forward(lattice, chance, gained)
    to_gain = mean_to_go(lattice, chance, gain)
    for vertex in range(len(flow)):
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            advantage = gained[vertex] + flow[vertex] * (gain[arc] + to_gain[head[arc]] - to_gain[0])
            gradient[arc] += chance[arc] * (overlap_weight * advantage - expected[vertex])
    return loss - overlap_weight * 2 * shared / nodes, gradient


def loss_and_gradient(
    pricing: Pricing, lessons: Sequence[Lesson], edge_to: NDArray[np.int32], overlap_weight: float
) -> tuple[float, Pricing]:
    """The sum over the lessons of minus the log likelihood, minus `overlap_weight` times the expected F1."""
    total, gradient = 0.0, Pricing(*map(np.zeros_like, pricing))
    for lesson in lessons:
        rows = lesson.evidence.rows
        price, hidden = price_arcs(pricing, rows)
        loss, by_price = _loss_in_prices(lesson, price, edge_to, overlap_weight)
        by_weight = by_price.astype(np.float32)[:, None] * rows[:, :QUANTITY_COUNT]
        by_hidden = (by_weight @ pricing.weight_kernel) * (hidden > 0)
        inputs = np.minimum(rows, LARGEST_INPUT)
        parts = (inputs.T @ by_hidden, by_hidden.sum(0), by_weight.T @ hidden, by_weight.sum(0))
        for summed, part in zip(gradient, parts, strict=True):
            summed += part
        total += loss
    return total, gradient


def fit_pricing(
    pricing: Pricing,
    batches: Iterable[Sequence[Lesson]],
    *,
    steps: int,
    edge_to: NDArray[np.int32],
    overlap_weight: float,
) -> Pricing:
    """Take a step of AdamW on each of `steps` batches."""
    schedule = optax.linear_schedule(_RATE, 0, max(steps, 1))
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
    for lessons in batches:
        moved, moments = descend(
            pricing, loss_and_gradient(pricing, lessons, edge_to, overlap_weight)[1], moments
        )
        pricing = Pricing(*map(np.array, moved))
    return pricing
