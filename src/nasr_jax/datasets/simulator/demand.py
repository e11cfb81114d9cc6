"""Who drives where, and when."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from nasr_jax.datasets.simulator.routines import HOME, PLACES, Diary, draw_diary
from nasr_jax.datasets.simulator.settings import CitySettings
from nasr_jax.roads.network import RoadNetwork

TIMEZONE = "UTC"

_FIRST_MONDAY = 1_709_510_400  # 2024-03-04
# Trips between two places are longer than trips from home, so places lie a little nearer than `trip_m`.
_FROM_HOME = 0.92
# Where the map has room, a driver's usual places are this share of `trip_m` apart.
_APART = 0.3
_OFF_MAP_M = 250.0
_TRIES = 8


class Journeys(NamedTuple):
    """Trips yet to be driven."""

    driver: NDArray[np.int32]
    source: NDArray[np.int32]
    destination: NDArray[np.int32]
    departure: NDArray[np.int64]


class Move(NamedTuple):
    """A driver's change of home."""

    user: str
    time: int
    """Unix seconds. Trips that depart from then on use the new home."""
    old_home: tuple[float, float]
    """Latitude and longitude."""
    new_home: tuple[float, float]


class Demand:
    """Draws journeys within the network's largest component. Each driver has a home and usual places."""

    def __init__(self, network: RoadNetwork, settings: CitySettings, rng: np.random.Generator) -> None:
        self._settings, self._rng, self._network = settings, rng, network
        self._nodes = np.flatnonzero(network.components == 0).astype(np.int32)
        self._tree = KDTree(network.xy[self._nodes])
        self._moving_time = _FIRST_MONDAY + 86_400 * settings.moving_day
        self.places = rng.choice(self._nodes, (settings.drivers, 1))
        """The nodes of each driver's usual places, with home first."""
        while self.places.shape[1] < PLACES:
            self.places = np.column_stack([self.places, self._further_places()])
        if settings.opposites:
            self.places[1] = self.places[0]
        # Drawn for everybody, so that moving some drivers leaves the others' random numbers as they were.
        self._new_homes = self._further_places()

    def near(self, origins: NDArray[np.int32], median_m: float) -> NDArray[np.int32]:
        """A node for each origin, about this far away. Where the map is too small, any node."""
        found = self._rng.choice(self._nodes, len(origins))
        wanted = np.arange(len(origins))
        for _ in range(_TRIES):
            distance = median_m * self._rng.lognormal(0, 0.35, len(wanted))
            angle = self._rng.uniform(0, 2 * np.pi, len(wanted))
            aim = self._network.xy[origins[wanted]] + (distance * np.stack([np.cos(angle), np.sin(angle)])).T
            miss_m, nearest = self._tree.query(aim, distance_upper_bound=_OFF_MAP_M)
            hit = np.isfinite(miss_m)
            found[wanted[hit]], wanted = self._nodes[nearest[hit]], wanted[~hit]
        return found

    def journeys(self) -> Journeys:
        """Every trip of the simulation, by driver and then by departure."""
        rng, settings = self._rng, self._settings
        driver = np.sort(np.arange(settings.trips, dtype=np.int32) % settings.drivers)
        diaries = [draw_diary(trips, settings.days, rng) for trips in np.bincount(driver).tolist()]
        diary = Diary._make(map(np.concatenate, zip(*diaries, strict=True)))
        departure = _FIRST_MONDAY + (3600 * diary.departure_h).astype(np.int64)
        old_home = self.places[driver, HOME]
        has_moved = (driver < settings.movers) & (departure >= self._moving_time)
        home = np.where(has_moved, self._new_homes[driver], old_home)

        # New places take the place of errands first, then of habits, and last of the ways home.
        firmness = rng.random(len(driver)) + ~diary.is_errand + (diary.place == HOME)
        is_new = firmness.argsort().argsort() < round((1 - settings.haunt_share) * len(driver))
        away = np.where(
            is_new, self.near(old_home, _FROM_HOME * settings.trip_m), self.places[driver, diary.place]
        )
        ends_at_home = (diary.place == HOME) & ~is_new
        starts_at_home = np.roll(ends_at_home, 1) | (np.diff(driver, prepend=-1) > 0)
        source = np.where(starts_at_home, home, np.roll(away, 1))
        return Journeys(driver, source, np.where(ends_at_home, home, away), departure)

    def elsewhere(self, journeys: Journeys) -> Journeys:
        """The same departures between new places, for journeys that could not be driven."""
        source = self.near(journeys.source, _APART * self._settings.trip_m)
        return journeys._replace(source=source, destination=self.near(source, self._settings.trip_m))

    def moves(self, users: Sequence[str]) -> tuple[Move, ...]:
        """Who moves house, when, and from where to where."""
        latlon = list(zip(self._network.lat.tolist(), self._network.lon.tolist(), strict=True))
        movers = zip(users[: self._settings.movers], self.places[:, HOME], self._new_homes, strict=False)
        return tuple(Move(user, self._moving_time, latlon[old], latlon[new]) for user, old, new in movers)

    def _further_places(self) -> NDArray[np.int32]:
        """For each driver, a place around home that is apart from their others."""
        xy, trip_m = self._network.xy, self._settings.trip_m
        tried = self.near(np.repeat(self.places[:, HOME], _TRIES), _FROM_HOME * trip_m).reshape(-1, _TRIES)
        apart_m = np.linalg.norm(xy[tried][:, :, None] - xy[self.places][:, None], axis=-1).min(-1)
        return np.asarray(tried[np.arange(len(tried)), np.minimum(apart_m, _APART * trip_m).argmax(1)])
