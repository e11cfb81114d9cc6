"""Naming a route by its streets."""

from collections import defaultdict

import numpy as np
from numpy.typing import ArrayLike

from nasr_jax.roads.network import RoadNetwork

_MAIN_STREETS = 3


def main_streets(network: RoadNetwork, route: ArrayLike) -> list[str]:
    """The few streets on which a route runs longest, in the order in which it reaches them."""
    along: dict[str, float] = defaultdict(float)
    for edge in np.asarray(route).tolist():
        along[network.street_name(edge)] += network.length_m[edge]
    longest = sorted(filter(None, along), key=along.__getitem__)[-_MAIN_STREETS:]
    return [name for name in along if name in longest]
