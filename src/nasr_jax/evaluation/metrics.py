"""How close a recommended route is to the driven one. The ends do not count, since the query names them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from rapidfuzz.distance import Levenshtein

from nasr_jax.roads.network import RoadNetwork


class Metrics(NamedTuple):
    """The paper's four measures of one route."""

    precision: float
    recall: float
    f1: float
    edt: float
    """Edit distance: the fewest nodes to insert, delete or replace."""


def compare_routes(recommended: Sequence[int], driven: Sequence[int]) -> Metrics:
    """Compare two lists of nodes. A node that a route repeats is shared once but counts in its length."""
    inner, true_inner = list(recommended[1:-1]), list(driven[1:-1])
    shared = len(set(inner) & set(true_inner))
    return Metrics(
        precision=shared / max(len(inner), 1),
        recall=shared / max(len(true_inner), 1),
        f1=2 * shared / max(len(inner) + len(true_inner), 1),
        edt=Levenshtein.distance(inner, true_inner),
    )


def is_valid(network: RoadNetwork, edges: NDArray[np.int32], source: int, destination: int) -> bool:
    """Whether the edges lead from the source to the destination by legal turns."""
    if not len(edges):
        return bool(source == destination)
    has_ends = network.edge_from[edges[0]] == source and network.edge_to[edges[-1]] == destination
    return bool(has_ends and (network.find_turns(edges[:-1], edges[1:]) >= 0).all())
