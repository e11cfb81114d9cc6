"""Choosing how far a driver's own way is trusted. A commuter's repeats, and a cab's detour does not."""

import numpy as np

from nasr_jax.datasets.trips import Trips, local_time
from nasr_jax.guide.guide import Guide, GuideQuery, guides_route
from nasr_jax.guide.own_routes import own_route
from nasr_jax.roads.ends import ends_of
from nasr_jax.runs.memory import Memory
from nasr_jax.training.queries import lattice_of

# Even with the least, a way that a driver has kept to for four trips wins.
_WEIGHTS, _WITHOUT_VALIDATION = (0.3, 0.7, 1.5, 3.0, 6.0), 0.7


def choose_own_route_weight(memory: Memory, guide: Guide, held_out: Trips) -> float:
    """The weight that gives the best F1 on held-out trips. The guide's routes stand in for the router's."""
    dataset, f1 = memory.run.dataset, np.zeros(len(_WEIGHTS))
    network, (weekday, hour) = dataset.network, local_time(held_out.departure, dataset.timezone)
    for trip, (source, destination) in enumerate(np.transpose(held_out.end_nodes(network)).tolist()):
        user, driven = int(held_out.user[trip]), set(network.edge_to[held_out.route(trip)].tolist())
        query = GuideQuery(*ends_of(network, source, destination), user, int(weekday[trip]), int(hour[trip]))
        if source == destination:
            continue
        priced = lattice_of(guide.priced_lattice, query, dataset.closures, held_out.departure[trip])
        if route := priced and guides_route(network, priced):
            past = memory.driver(dataset.users[user]).past
            for position, weight in enumerate(_WEIGHTS):
                nodes = network.edge_to[own_route(guide.graph, past, route, weight, (0, 0), bool)].tolist()
                f1[position] += 2 * len(driven.intersection(nodes)) / (len(driven) + len(nodes))
    return _WEIGHTS[int(f1.argmax())] if len(held_out) else _WITHOUT_VALIDATION
