"""Routes through a priced lattice, a step at a time."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel
from nasr_jax.guide.candidates import Start, is_source
from nasr_jax.guide.corridor import vertex_of
from nasr_jax.guide.pricing import LEAST_CHANCE, PricedLattice
from nasr_jax.guide.query import OUTSIDE

# h is discounted, so it comes to about this share of the entropy of the way on.
_ESTIMATED_SHARE = 0.7


@kernel
def likely_continuation(
    priced: PricedLattice, start: Start, length: int, regret_weight: float
) -> NDArray[np.int32]:
    """Up to `length` edges that A* is expected to take on from a step, short of its last edge.

    The guide's surprise stands in for g, and its entropy for h.
    """
    route, (_, arrives, offsets, head, _) = np.empty(length, np.int32), priced.unpriced.lattice
    vertex = 0 if is_source(start) else vertex_of(priced.unpriced.corridor, start.arriving)
    for step in range(length):
        if vertex == OUTSIDE or arrives[vertex]:
            return route[:step]
        least = np.inf
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            total = regret_weight * priced.regret[arc] - np.log(priced.chance[arc] + LEAST_CHANCE)
            total += _ESTIMATED_SHARE * priced.entropy[head[arc]]
            if total < least:
                least, vertex = total, head[arc]
        if arrives[vertex]:
            return route[:step]
        route[step] = priced.unpriced.lattice.edge[vertex]
    return route


def guides_route(priced: PricedLattice, banned: Collection[int] = ()) -> list[int] | None:
    """The route of least regret whose first edge is not `banned`, if the lattice has one."""
    edge, _, offsets, head, _ = priced.unpriced.lattice
    allowed = [arc for arc in range(offsets[1]) if int(edge[head[arc]]) not in banned]
    if not allowed:
        return None
    first = head[min(allowed, key=priced.regret.__getitem__)]
    route: list[int] = _least_regret(edge, offsets, head, priced.regret, first).tolist()
    return route


@kernel
def _least_regret(
    edge: NDArray[np.int32],
    offsets: NDArray[np.int32],
    head: NDArray[np.int32],
    regret: NDArray[np.float64],
    vertex: int,
) -> NDArray[np.int32]:
    route, steps = np.empty(len(edge), np.int32), 0
    while True:
        route[steps], steps, best = edge[vertex], steps + 1, offsets[vertex]
        if best == offsets[vertex + 1]:
            return route[:steps]
        for arc in range(best, offsets[vertex + 1]):
            best = arc if regret[arc] < regret[best] else best
        vertex = head[best]
