"""How badly a lattice's prices explain a driven route: by its likelihood, and by the F1 of a drawn route.

The F1 term keeps a fit from being spent on odd trips that no router would recommend.
"""

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel
from nasr_jax.guide.corridor import vertex_of
from nasr_jax.guide.flows import Values, carry_forward, flow_of, mean_to_go, turn_chances
from nasr_jax.guide.lattice import NO_ARC, find_arc
from nasr_jax.guide.pricing import LEAST_CHANCE, QueryLattice


@kernel
def route_loss(
    unpriced: QueryLattice,
    route: NDArray[np.int32],
    price: Values,
    edge_to: NDArray[np.int32],
    overlap_weight: float,
) -> tuple[float, Values]:
    """Minus the log likelihood, minus `overlap_weight` times the expected F1, and its slope in each price.

    Where a trip leaves the lattice, only its steps inside have a likelihood.
    """
    lattice = unpriced.lattice
    offsets, head, chance = lattice.offsets, lattice.head, turn_chances(lattice, price + unpriced.penalty)
    loss, gradient, expected, tail = 0.0, np.zeros(len(price)), np.zeros(len(lattice.edge)), 0
    for edge in route:
        vertex = vertex_of(unpriced.corridor, edge)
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
                if edge_to[edge] == edge_to[lattice.edge[vertex]]:
                    driven[vertex] = 1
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
