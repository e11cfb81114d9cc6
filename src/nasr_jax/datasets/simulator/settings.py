"""What can be chosen about a simulation."""

import math
from dataclasses import dataclass

from nasr_jax.errors import InputError

_LEAST = {"seed": 0, "nodes": 100, "drivers": 1, "trips": 1, "days": 1, "trip_m": 100, "noise": 0}


@dataclass(frozen=True, kw_only=True)
class CitySettings:
    """The size of a simulated city and the habits of its drivers."""

    seed: int = 0
    """The same settings and seed give the same city and trips."""
    nodes: int = 2_000
    """Roughly how many junctions the city has."""
    drivers: int = 40
    """How many drivers share the trips, evenly."""
    trips: int = 6_000
    """How many trips are driven."""
    days: int = 56
    """The period over which departures are spread."""
    trip_m: float = 2_400.0
    """The median beeline of a trip where there is room for it. It does not grow with the city."""
    haunt_share: float = 0.75
    """The share of trips that end at one of the driver's usual places. The others go to new places."""
    noise: float = 0.3
    """The standard deviation of the log of the factor by which each trip misjudges each road."""
    opposites: bool = False
    """Give the first two drivers the same usual places. One loves main roads and the other avoids them."""
    movers: int = 0
    """How many drivers move house: the first so many. They keep their other usual places."""
    moving_day: int = 28
    """The day on which they move, counted from 0."""

    def __post_init__(self) -> None:
        for name, least in (_LEAST | {"drivers": 2 if self.opposites else 1}).items():
            if not least <= (value := getattr(self, name)) < math.inf:
                raise InputError(f"The simulator's {name} is {value}. Pass {least} or more.")
        if not 0 <= self.haunt_share <= 1:
            raise InputError(f"The simulator's haunt_share is {self.haunt_share}. Pass a share from 0 to 1.")
        if not 0 <= self.movers <= self.drivers:
            raise InputError(
                f"The simulator's movers is {self.movers}. Pass 0 to {self.drivers}, its drivers."
            )
        if self.movers and not 0 <= self.moving_day < self.days:
            raise InputError(
                f"The simulator's moving_day is {self.moving_day}. Pass a day from 0 to {self.days - 1}."
            )
