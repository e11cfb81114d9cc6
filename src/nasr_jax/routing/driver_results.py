"""What the router returns about a driver's habits, and about the reasons for a route."""

from dataclasses import dataclass, field
from datetime import datetime, time
from typing import Any

NEARLY_ALL = 0.85
"""Two routes count as the same way if they share this much of the longer one."""


@dataclass(frozen=True)
class UsualRoute:
    """How a driver goes from one usual place to another."""

    to: int
    """The other place's position in the list."""
    trips: int
    same_way: int
    """How many of the trips took nearly this way."""
    leaves_at: time
    """The local time of day around which most of them left."""
    duration_s: float
    """Their median. A trip without times of its own takes the usual time of its roads."""
    length_m: float
    streets: list[str]
    """The way's longest streets, in order."""
    nodes: list[int] = field(repr=False)


@dataclass(frozen=True)
class UsualPlace:
    """Somewhere that a driver has gone to more than once."""

    street: str
    """Empty where the roads have no names."""
    location: tuple[float, float]
    """(lat, lon)"""
    visits: int
    """The trips that ended within 300 m, and no nearer to another usual place."""
    last_visit: datetime
    routes: list[UsualRoute]
    """Those that leave it, the most driven first."""

    def to_dict(self) -> dict[str, Any]:
        """As JSON values."""
        routes = [vars(route) | {"leaves_at": f"{route.leaves_at:%H:%M}"} for route in self.routes]
        return vars(self) | {
            "location": list(self.location),
            "last_visit": self.last_visit.isoformat(),
            "routes": routes,
        }


@dataclass(frozen=True)
class Reason:
    """One sentence, and the counts behind it."""

    text: str
    trips: int
    """How many of the driver's trips took the route, or how many of the fleet's took the turn."""
    out_of: int
    """How many of the driver's trips joined the route's ends, or how many of the fleet's faced the turn."""
    node: int | None = None
    """The id of the turn's junction. None for the driver's own trips."""
