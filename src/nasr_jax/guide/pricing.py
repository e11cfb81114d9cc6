"""The price of each arc of a lattice: a sum of its quantities, with weights that one hidden layer gives.

A route's chance is proportional to exp(-its price), as in a recursive logit model.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import vectorised
from nasr_jax.guide.arcs import COLUMN_COUNT, EDGE_COST, QUANTITY_COUNT, TURN_COST

_FIRST_WEIGHT = 1.2
# Two long roads differ in kind no more than two of a kilometre do.
LARGEST_INPUT = 6.0


class Pricing(NamedTuple):
    """The layer's weights."""

    hidden_kernel: NDArray[np.float32]  # [COLUMN_COUNT, width]
    hidden_bias: NDArray[np.float32]  # [width]
    weight_kernel: NDArray[np.float32]  # [QUANTITY_COUNT, width]
    weight_bias: NDArray[np.float32]  # [QUANTITY_COUNT]


def plain_pricing(width: int, random: np.random.Generator) -> Pricing:
    """Weights under which an arc's price is proportional to its learned cost."""
    weight_bias = np.zeros(QUANTITY_COUNT, np.float32)
    weight_bias[[EDGE_COST, TURN_COST]] = _FIRST_WEIGHT
    return Pricing(
        random.normal(0, COLUMN_COUNT**-0.5, (COLUMN_COUNT, width)).astype(np.float32),
        np.zeros(width, np.float32),
        np.zeros((QUANTITY_COUNT, width), np.float32),
        weight_bias,
    )


@vectorised
def price_arcs(
    pricing: Pricing, rows: NDArray[np.float32]
) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
    """Each arc's price, and its hidden layer."""
    hidden_kernel, hidden_bias, weight_kernel, weight_bias = pricing
    by_unit, inputs = hidden_kernel.T.copy(), np.empty(COLUMN_COUNT, np.float32)
    price, hidden = np.zeros(len(rows)), np.empty((len(rows), len(hidden_bias)), np.float32)
    for arc in range(len(rows)):
        for column in range(COLUMN_COUNT):
            inputs[column] = min(rows[arc, column], np.float32(LARGEST_INPUT))
        for unit in range(len(hidden_bias)):
            total = hidden_bias[unit]
            for column in range(COLUMN_COUNT):
                total += inputs[column] * by_unit[unit, column]
            hidden[arc, unit] = max(total, np.float32(0))
        for quantity in range(QUANTITY_COUNT):
            weight = weight_bias[quantity]
            for unit in range(len(hidden_bias)):
                weight += hidden[arc, unit] * weight_kernel[quantity, unit]
            price[arc] += weight * rows[arc, quantity]
    return price, hidden
