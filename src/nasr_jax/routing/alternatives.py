"""Candidates for alternative routes, by the penalty method. The model then ranks them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nasr_jax.roads.ends import Ends
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.paths import PathFinder

MAX_ALTERNATIVES = 5
MAX_SHARED = 0.7
"""Two routes are really different if neither has more than this share of its length in the other."""
MAX_STRETCH = 1.6
"""An alternative is at most this much longer than the recommended route."""

_PENALTY = 1.3
_TRIES_EACH = 5


def differ(network: RoadNetwork, first: Sequence[int], second: Sequence[int]) -> bool:
    """Whether two routes are really different."""
    shared = np.intersect1d(network.original[list(first)], network.original[list(second)])
    shared_m = network.length_m[shared].sum()
    return bool(
        shared_m <= MAX_SHARED * min(network.length_m[list(route)].sum() for route in (first, second))
    )


def candidate_routes(
    network: RoadNetwork,
    costs: tuple[NDArray[np.floating], NDArray[np.floating] | None],
    ends: Ends,
    best: list[int],
    count: int,
    avoid: ArrayLike,
) -> list[list[int]]:
    """Distinct routes that differ from `best`, by making each route found dearer and searching again."""
    edge_cost, turn_cost = costs[0].astype(np.float64), costs[1]
    finder = PathFinder(network, edge_cost, turn_cost)
    longest_m, latest = MAX_STRETCH * network.length_m[best].sum(), best
    found: list[list[int]] = []
    for _ in range(_TRIES_EACH * count):
        # The finder reads this very array.
        edge_cost[latest] *= _PENALTY
        for original in network.variants.keys() & set(network.original[latest].tolist()):
            twins = [original, *network.variants[original]]
            edge_cost[twins] = edge_cost[twins].max()
        path = finder.between(ends, closed=avoid)
        latest = best if path is None else path.tolist()
        if (
            latest not in found
            and network.length_m[latest].sum() <= longest_m
            and differ(network, best, latest)
        ):
            found.append(latest)
    return found
