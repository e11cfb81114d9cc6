"""A data set small enough to check by eye."""

from dataclasses import replace

import numpy as np

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.travel_times import TravelTimes
from nasr_jax.datasets.trips import Trips
from tests.roads.maps import network_of, read_osm, tags_of

# Two parallel edges lead from 1 to 2. Neither may turn to 3, and the shorter may not turn to 12.
NETWORK = network_of(
    [(1, 2), (1, 2), (2, 1), (2, 3), (2, 12)],
    length_m=[111.25, 150, 111.25, 111.25, 84],
    highway=["primary", "residential", "primary", "", "service"],
    name=['Rua "A", 1', "=1+1", "长安街", "", "<script>"],
    maxspeed_kph=[50, np.nan, 48.28032, np.nan, 30],
    banned_turns=[(0, 3), (1, 3), (0, 4)],
)


def small_dataset():
    trips = Trips.from_routes(
        [[0, 2], [1, 4], [3], [2]], user=[0, 1, 2, 3], departure=[1372636853, 0, 5, 6], split=[0, 2, 1, 0]
    )
    users = ("#7", "007", "=1+1", '张, "伟"')
    return Dataset("small", NETWORK, trips, users, "Asia/Shanghai", TravelTimes.free_flow(NETWORK))


def dataset_with_rules(folder):
    """A ban through a way, a school street, a service road, a ferry and a junction with two ids."""
    ways = [
        ([1, 11], {}),
        ([11, 21], {}),
        ([21, 31], tags_of("motor_vehicle:conditional=no @ (Mo-Fr 07:00-09:00)")),
        ([11, 12], tags_of("highway=service")),
        ([21, 29], tags_of("route=ferry duration=00:10")),
    ]
    network, _ = read_osm(folder, ways, [(1, [2], 3, {"restriction": "no_straight_on"})])
    network = replace(network, aliases=np.array([[111, 11]]))
    nodes = network.find_nodes([12, 11, 21, 29])
    trips = Trips.from_routes([network.find_edges(nodes[:-1], nodes[1:])], user=[0], departure=[5], split=[0])
    return Dataset("rules", network, trips, ("van",), "Europe/Lisbon", TravelTimes.free_flow(network), True)
