"""The planted tastes, which are what a personalised router has to find."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.simulator.city import BRIDGE
from nasr_jax.datasets.simulator.demand import Demand
from nasr_jax.datasets.simulator.settings import CitySettings
from nasr_jax.roads.network import RoadNetwork

_FAVOURITE_STREETS = 24


class Tastes(NamedTuple):
    """How each driver feels about roads. A factor multiplies a road's travel time: below 1 is a liking."""

    main_road_factor: NDArray[np.float64]  # [drivers], on primary and secondary roads
    ring_road_factor: NDArray[np.float64]  # [drivers], on trunk roads and motorways
    turn_s: NDArray[np.float64]  # [drivers], what a right-angled turn feels like
    jam_weight: NDArray[np.float64]  # [drivers], what a second lost in the rush hour feels like
    favourite_streets: NDArray[np.int32]  # [drivers, streets], into the network's `labels`; 0 is none
    favourite_bridge: NDArray[np.int32]  # [drivers], likewise


def plant_tastes(
    network: RoadNetwork, demand: Demand, settings: CitySettings, rng: np.random.Generator
) -> Tastes:
    """Draw each driver's tastes. Favourite streets lie around the driver's usual places."""
    count = settings.drivers
    places = demand.places[:, np.arange(_FAVOURITE_STREETS) % demand.places.shape[1]]
    corners = demand.near(places.ravel(), 0.3 * settings.trip_m)
    edges = np.minimum(network.out_offsets[corners], network.edge_count - 1)
    bridges = [label for label, name in enumerate(network.labels) if name.endswith(f" {BRIDGE}")]
    tastes = Tastes(
        main_road_factor=np.exp(rng.uniform(-0.6, 1.0, count)),
        ring_road_factor=np.exp(rng.uniform(-0.5, 1.2, count)),
        turn_s=np.exp(rng.uniform(np.log(3), np.log(30), count)),
        jam_weight=rng.uniform(0.3, 1.5, count),
        favourite_streets=network.name_label[edges].reshape(count, -1),
        favourite_bridge=rng.choice(np.array(bridges or [0], np.int32), count),
    )
    if settings.opposites:
        tastes.main_road_factor[:2] = tastes.ring_road_factor[:2] = 0.4, 5.0
        tastes.turn_s[:2], tastes.jam_weight[:2] = 8.0, 0.3
        tastes.favourite_streets[:2] = tastes.favourite_bridge[:2] = 0
    return tastes
