"""A whole simulation: the city, its drivers and their trips."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.simulator.city import build_city
from nasr_jax.datasets.simulator.demand import TIMEZONE, Demand, Journeys, Move
from nasr_jax.datasets.simulator.driving import Roads, drive, survey, time_steps
from nasr_jax.datasets.simulator.settings import CitySettings
from nasr_jax.datasets.simulator.tastes import Tastes, plant_tastes
from nasr_jax.datasets.travel_times import TravelTimes
from nasr_jax.datasets.trips import Trips, split_in_time
from nasr_jax.errors import InputError
from nasr_jax.roads import ragged
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.traces.routes import END_FIXES

_REDRAWS = 50


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated data set, and the truth behind it."""

    dataset: Dataset
    tastes: Tastes
    roads: Roads
    step_s: NDArray[np.float32]
    """The seconds spent on each of `dataset.trips.edges`."""
    moves: tuple[Move, ...] = ()
    """The drivers who moved house."""


def simulate(settings: CitySettings | None = None, *, network: RoadNetwork | None = None) -> Simulation:
    """Build a city, or take the given network, and let drivers with planted tastes loose on it."""
    settings = settings or CitySettings()
    # Separate streams, so that more trips leave the city and the tastes as they were.
    city_rng, people_rng, trip_rng = np.random.default_rng(settings.seed).spawn(3)
    network = network or build_city(settings.nodes, city_rng)
    demand = Demand(network, settings, people_rng)
    tastes = plant_tastes(network, demand, settings, people_rng)
    roads = survey(network, tastes, city_rng)
    trips = _drive_all(roads, tastes, demand, settings, trip_rng)
    step_s = time_steps(roads, trips, trip_rng)
    trips = _timed(network, trips, step_s)
    digits = len(str(settings.drivers - 1))
    dataset = Dataset(
        name="demo",
        network=network,
        trips=trips,
        users=tuple(f"driver{number:0{digits}}" for number in range(settings.drivers)),
        timezone=TIMEZONE,
        travel_times=TravelTimes.learn(network, trips, step_s, TIMEZONE),
        simulated=True,
    )
    return Simulation(dataset, tastes, roads, step_s, demand.moves(dataset.users))


def _timed(network: RoadNetwork, trips: Trips, step_s: NDArray[np.float32]) -> Trips:
    """A simulated trip's end fixes are its first and last junction."""
    timed, end_fixes = replace(trips, step_s=step_s), np.empty(len(trips), END_FIXES)
    ends = np.stack(trips.end_nodes(network), 1)
    end_fixes["time_s"] = np.stack([trips.departure, trips.departure + timed.durations_s()], 1)
    end_fixes["lon"], end_fixes["lat"] = network.lon[ends], network.lat[ends]
    return replace(timed, end_fixes=end_fixes)


def _drive_all(
    roads: Roads, tastes: Tastes, demand: Demand, settings: CitySettings, rng: np.random.Generator
) -> Trips:
    waiting, rounds = demand.journeys(), []
    for _ in range(_REDRAWS):
        sizes, edges = drive(roads, tastes, waiting, noise=settings.noise, rng=rng)
        driven = sizes > 0
        rounds.append((waiting.driver[driven], waiting.departure[driven], sizes[driven], edges))
        if driven.all():
            user, departure, sizes, edges = map(np.concatenate, zip(*rounds, strict=True))
            split = split_in_time(user, departure)
            return Trips(user, departure, split, ragged.offsets_of(sizes), edges).in_order()
        waiting = demand.elsewhere(Journeys._make(column[~driven] for column in waiting))
    raise InputError("The network has too few connected roads to simulate trips on. Pass a larger one.")
