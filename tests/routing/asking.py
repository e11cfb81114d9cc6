"""Queries from a data set's test trips."""

import numpy as np

from nasr_jax.datasets.trips import Split
from nasr_jax.evaluation.protocol import Queries


def held_out(dataset, count, user=None):
    """Some test trips, and the query for each."""
    trips = dataset.trips.of_split(Split.TEST)
    chosen = np.arange(len(trips)) if user is None else np.flatnonzero(trips.user == user)
    trips = trips.take(np.random.default_rng(0).permutation(chosen)[:count])
    return trips, list(Queries.of(dataset.network, trips).for_router(dataset))


def agreement(routes, trips):
    """The mean F1 between recommended and driven edges."""
    pairs = [(set(route.edges), set(trips.route(trip))) for trip, route in enumerate(routes)]
    return np.mean([2 * len(ours & theirs) / (len(ours) + len(theirs)) for ours, theirs in pairs])
