"""Exact sums and minima over all the routes of a lattice, each in one pass."""

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel
from nasr_jax.guide.lattice import Lattice

Values = NDArray[np.float64]

# Two ends may leave a route's nodes the same. Then this much F1 for each nat of penalty decides.
_F1_PER_NAT = 0.02


@kernel
def turn_chances(lattice: Lattice, price: Values) -> Values:
    """Each arc's chance among its siblings, if a route's is proportional to exp(-its arcs' prices)."""
    offsets, head = lattice.offsets, lattice.head
    soft_cost, chance = np.zeros(len(lattice.edge)), np.empty(len(head))
    for vertex in range(len(soft_cost) - 1, -1, -1):
        first, end = offsets[vertex], offsets[vertex + 1]
        least, total = np.inf, 0.0
        for arc in range(first, end):
            least = min(least, price[arc] + soft_cost[head[arc]])
        for arc in range(first, end):
            chance[arc] = np.exp(least - price[arc] - soft_cost[head[arc]])
            total += chance[arc]
        for arc in range(first, end):
            chance[arc] /= total
        soft_cost[vertex] = least - np.log(total) if total else 0
    return chance


@kernel
def carry_forward(lattice: Lattice, chance: Values, amounts: Values) -> None:
    """Pass each vertex's amount on along its arcs. From 1 at the source, that gives the flow."""
    for vertex in range(len(amounts)):
        for arc in range(lattice.offsets[vertex], lattice.offsets[vertex + 1]):
            amounts[lattice.head[arc]] += chance[arc] * amounts[vertex]


@kernel
def flow_of(lattice: Lattice, chance: Values) -> Values:
    """The chance that a route passes each vertex."""
    flow = np.zeros(len(lattice.edge))
    flow[0] = 1
    carry_forward(lattice, chance, flow)
    return flow


@kernel
def mean_to_go(lattice: Lattice, chance: Values, values: Values) -> Values:
    """The expected sum of the arcs' values on from each vertex."""
    mean = np.zeros(len(lattice.edge))
    for vertex in range(len(mean) - 1, -1, -1):
        for arc in range(lattice.offsets[vertex], lattice.offsets[vertex + 1]):
            mean[vertex] += chance[arc] * (values[arc] + mean[lattice.head[arc]])
    return mean


@kernel
def excess(lattice: Lattice, cost: Values) -> Values:
    """What the cheapest way on by each arc costs more than that by its best sibling.

    Along any route these add up to its cost minus the cheapest route's. Costs may be negative.
    """
    least, extra = np.zeros(len(lattice.edge)), np.empty(len(cost))
    for vertex in range(len(least) - 1, -1, -1):
        first, end = lattice.offsets[vertex], lattice.offsets[vertex + 1]
        for arc in range(first, end):
            extra[arc] = cost[arc] + least[lattice.head[arc]]
            least[vertex] = extra[arc] if arc == first else min(least[vertex], extra[arc])
        for arc in range(first, end):
            extra[arc] -= least[vertex]
    return extra


@kernel
def regrets(
    lattice: Lattice,
    chance: Values,
    penalty: Values,
    edge_to: NDArray[np.int32],
    node_flow: NDArray[np.float32],
) -> Values:
    """The expected F1 that each arc gives up, if the driver chooses by `chance`.

    Near a value F, F1 is linear in the route: a node that the driver passes with chance p adds
    (p - F / 2) / n, where n is the expected number of nodes. F is taken as the F1 between two drivers.
    `node_flow` is zero before and after.
    """
    flow, nodes, shared = flow_of(lattice, chance), 0.0, 0.0
    for vertex in range(1, len(flow)):
        if not lattice.arrives[vertex]:
            node_flow[edge_to[lattice.edge[vertex]]] += flow[vertex]
    for vertex in range(1, len(flow)):
        if not lattice.arrives[vertex]:
            nodes += flow[vertex]
            shared += flow[vertex] * min(node_flow[edge_to[lattice.edge[vertex]]], 1)
    nodes, loss = max(nodes, 1), np.empty(len(chance))
    for arc, vertex in enumerate(lattice.head):
        missed = (shared / nodes / 2 - min(node_flow[edge_to[lattice.edge[vertex]]], 1)) / nodes
        loss[arc] = (0 if lattice.arrives[vertex] else missed) + _F1_PER_NAT * penalty[arc]
    for vertex in range(1, len(flow)):
        node_flow[edge_to[lattice.edge[vertex]]] = 0
    return excess(lattice, loss)
