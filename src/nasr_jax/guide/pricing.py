"""A query's lattice with a price on each arc, and the chance and the regret of each turn that follow.

A route's chance is proportional to exp(-its price), as in a recursive logit model. `model.pricing` is the
layer that gives the prices. Queries use the copy here, which needs neither padding nor the GIL.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel, vectorised
from nasr_jax.guide.columns import ARC, COLUMN_COUNT, QUANTITY_COUNT
from nasr_jax.guide.corridor import Corridor
from nasr_jax.guide.flows import Values, excess, flow_of, mean_to_go, regrets, turn_chances
from nasr_jax.guide.lattice import Lattice
from nasr_jax.guide.query import GuideQuery, Scratch
from nasr_jax.roads.turns import TurnGraph

LEAST_CHANCE = 1e-9
_FIRST_WEIGHT = 1.2
# Two long roads differ in kind no more than two of a kilometre do.
LARGEST_INPUT = 6.0


class Pricing(NamedTuple):
    """The layer's weights."""

    hidden_kernel: NDArray[np.float32]  # [COLUMN_COUNT, width]
    hidden_bias: NDArray[np.float32]  # [width]
    weight_kernel: NDArray[np.float32]  # [QUANTITY_COUNT, width]
    weight_bias: NDArray[np.float32]  # [QUANTITY_COUNT]


class QueryLattice(NamedTuple):
    """A query's lattice with the features of its arcs. It has none if no legal route joins the ends."""

    query: GuideQuery
    taste: NDArray[np.float32]  # [TASTE_SIZE]
    corridor: Corridor
    lattice: Lattice
    rows: NDArray[np.float32]  # [arcs, COLUMN_COUNT]
    penalty: Values  # [arcs]: what the end edges of the ends add to the price
    voters: NDArray[np.int32]  # the training trips that voted


class PricedLattice(NamedTuple):
    """What the guide expects of the driver."""

    unpriced: QueryLattice
    chance: Values  # [arcs], among the arc's siblings
    regret: Values  # [arcs], see `regrets`
    flow: Values  # [vertices]
    entropy: Values  # [vertices], of the way on from the vertex
    longer: Values  # [arcs]: the detour from the shortest way on, in the unit of `ARC.length`


def arrival_edges(priced: PricedLattice) -> NDArray[np.int32]:
    """The edges on which the lattice's routes end."""
    lattice = priced.unpriced.lattice
    return lattice.edge[lattice.arrives]


def plain_pricing(width: int, random: np.random.Generator) -> Pricing:
    """Weights under which an arc's price is proportional to its learned cost."""
    weight_bias = np.zeros(QUANTITY_COUNT, np.float32)
    weight_bias[[ARC.edge_cost, ARC.turn_cost]] = _FIRST_WEIGHT
    return Pricing(
        random.normal(0, COLUMN_COUNT**-0.5, (COLUMN_COUNT, width)).astype(np.float32),
        np.zeros(width, np.float32),
        np.zeros((QUANTITY_COUNT, width), np.float32),
        weight_bias,
    )


@vectorised
def price_arcs(pricing: Pricing, rows: NDArray[np.float32]) -> Values:
    """Each arc's price."""
    hidden_kernel, hidden_bias, weight_kernel, weight_bias = pricing
    # Arcs are the inner axis, which is long enough to vectorise. Many columns are all zero, and are skipped.
    inputs, used, count = (
        np.zeros((COLUMN_COUNT + 3, len(rows)), np.float32),
        np.zeros(COLUMN_COUNT + 3, np.int64),
        0,
    )
    for column in range(COLUMN_COUNT):
        is_used = False
        for arc in range(len(rows)):
            inputs[count, arc] = min(rows[arc, column], np.float32(LARGEST_INPUT))
            is_used |= rows[arc, column] != 0
        used[count], count = column, count + is_used
    hidden, weights = np.empty(len(rows), np.float32), np.zeros((QUANTITY_COUNT, len(rows)), np.float32)
    for unit in range(len(hidden_bias)):
        for arc in range(len(rows)):
            hidden[arc] = hidden_bias[unit]
        for at in range(0, count, 4):
            a, b = hidden_kernel[used[at], unit], hidden_kernel[used[at + 1], unit]
            c, d = hidden_kernel[used[at + 2], unit], hidden_kernel[used[at + 3], unit]
            for arc in range(len(rows)):
                hidden[arc] += (
                    a * inputs[at, arc]
                    + b * inputs[at + 1, arc]
                    + c * inputs[at + 2, arc]
                    + d * inputs[at + 3, arc]
                )
        for quantity in range(QUANTITY_COUNT):
            weight = weight_kernel[quantity, unit]
            for arc in range(len(rows)):
                weights[quantity, arc] += weight * max(hidden[arc], np.float32(0))
    price = np.zeros(len(rows))
    for arc in range(len(rows)):
        for quantity in range(QUANTITY_COUNT):
            price[arc] += (weights[quantity, arc] + weight_bias[quantity]) * rows[arc, quantity]
    return price


@kernel
def price_lattice(
    graph: TurnGraph, pricing: Pricing, unpriced: QueryLattice, scratch: Scratch
) -> PricedLattice:
    """Price the arcs, and work out what follows from that."""
    lattice, rows = unpriced.lattice, unpriced.rows
    chance = turn_chances(lattice, price_arcs(pricing, rows) + unpriced.penalty)
    surprise, length = np.empty(len(chance)), np.empty(len(chance))
    for arc in range(len(chance)):
        surprise[arc], length[arc] = -np.log(chance[arc] + LEAST_CHANCE), rows[arc, ARC.length]
    return PricedLattice(
        unpriced,
        chance,
        regrets(lattice, chance, unpriced.penalty, graph.edge_to, scratch.node_flow),
        flow_of(lattice, chance),
        mean_to_go(lattice, chance, surprise),
        excess(lattice, length),
    )
