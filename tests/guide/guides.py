"""Guides of small networks, and every route of a lattice by brute force."""

import numpy as np

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.travel_times import TravelTimes
from nasr_jax.datasets.trips import Trips
from nasr_jax.guide.costs import NO_USER
from nasr_jax.guide.fitting import fit_costs
from nasr_jax.guide.guide import Guide, GuideQuery
from nasr_jax.guide.precedents import index_trips
from nasr_jax.guide.pricing import plain_pricing
from nasr_jax.guide.settings import GuideSettings
from nasr_jax.roads.ends import ends_of
from nasr_jax.roads.turns import turn_graph
from tests.model.cases import grid

GRID = grid()
EAST_FIRST, NORTH_FIRST = [0, 1, 2, 3, 7, 11, 15], [0, 4, 8, 12, 13, 14, 15]
BY_LENGTH = {"rarity_m": 0, "cost_rate": 0, "turn_rate_m": 0, "taste_rate": 0}


def edges_of(nodes):
    return GRID.find_edges(nodes[:-1], nodes[1:])


def trips_of(routes, users):
    """They leave a second apart."""
    order = np.arange(len(routes))
    return Trips.from_routes(routes, user=users, departure=order, split=0 * order)


def guide_of(network, trips=None, **changes):
    trips = trips_of([[0]], [0]) if trips is None else trips
    graph, settings = turn_graph(network), GuideSettings(cost_steps=40, cost_batch=20, **changes)
    dataset = Dataset("test", network, trips, ("a", "b"), "UTC", TravelTimes.free_flow(network))
    costs, counts = fit_costs(dataset, trips, settings, seed=0)
    index = index_trips(graph, trips, 2, "UTC", settings.precedent_pool)
    return Guide(graph, costs, counts, index, plain_pricing(8, np.random.default_rng(0)), settings)


def query_of(source=0, destination=15, user=NO_USER, network=GRID, **more):
    return GuideQuery(*ends_of(network, source, destination), user, weekday=3, hour=0, **more)


def all_routes(lattice, vertex=0):
    """Each as a list of arcs."""
    arcs = range(lattice.offsets[vertex], lattice.offsets[vertex + 1])
    return [[arc, *rest] for arc in arcs for rest in all_routes(lattice, lattice.head[arc])] if arcs else [[]]


def edges_along(lattice, arcs):
    return lattice.edge[lattice.head[arcs]]
