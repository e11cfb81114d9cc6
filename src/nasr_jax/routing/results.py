"""What the router returns."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.moved import with_old_field
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.positions import RoadPath
from nasr_jax.traces.matched import MatchedTrip


class Status(StrEnum):
    """How a query ended."""

    OK = "ok"
    BUDGET_SPENT = "budget_spent"
    """A* ran out of expansions, and the route was finished by shortest path."""
    NO_ROUTE = "no_route"
    INVALID_QUERY = "invalid_query"
    """Only among many queries: a single bad query raises `QueryError`."""


def _no_edges() -> NDArray[np.int32]:
    return np.empty(0, np.int32)


class NetworkLink:
    """The network that a route is drawn on. A copy or a pickle of the route leaves it behind."""

    def __init__(self, network: RoadNetwork | None = None, simulated: bool = False) -> None:
        self.network, self.simulated = network, simulated

    def __reduce__(self) -> tuple[type["NetworkLink"], tuple[()]]:
        return NetworkLink, ()


_NO_LINK = NetworkLink()


class RouteLeg(NamedTuple):
    """What is driven from one stop to the next. Between a junction and itself it has no edges."""

    path: RoadPath
    nodes: list[int]
    length_m: NDArray[np.float64]  # [edges]
    duration_s: NDArray[np.float64]  # [edges]
    line: NDArray[np.float64]  # [2 or more points, 2]: lon and lat
    line_starts: NDArray[np.int64]  # [edges + 1]: the point at which each edge starts, and the last one ends
    range_s: tuple[float, float] | None = None  # the 10th and the 90th percentile of its duration

    def line_of(self, edges: slice) -> NDArray[np.float64]:
        """The points along some of the edges. With no edge it is one point, twice."""
        first, end, _ = edges.indices(len(self.length_m))
        points = self.line[self.line_starts[first] : self.line_starts[end] + 1]
        return points if len(points) > 1 else points[[0, 0]]


@with_old_field("backdrop")
@dataclass(frozen=True)
class Route:
    """The answer to a query. Without a route, `nodes` is empty and the figures are None."""

    status: Status
    nodes: list[int] = field(default_factory=list)
    """Ids as in the user's network file, from the junction behind the start to the one beyond the end."""
    cost: float | None = None
    """g: minus the logarithm of the route's probability under the model."""
    length_m: float | None = None
    """Of what is driven, as are the duration and the line."""
    duration_s: float | None = None
    expansions: int = 0
    personalized: bool = False
    message: str = ""
    """Why the status is not ok, and the remedy."""
    alternatives: tuple["Route", ...] = ()
    leg_sizes: tuple[int, ...] = ()
    """How many edges lie between each stop and the next: one number more than there are via points.

    An edge with a via point on it counts for the leg that ends there.
    """
    edges: NDArray[np.int32] = field(default_factory=_no_edges, repr=False, compare=False)
    """Positions in the router's network."""
    edge_duration_s: NDArray[np.float64] = field(
        default_factory=lambda: np.empty(0), repr=False, compare=False
    )
    explored: NDArray[np.int32] = field(default_factory=_no_edges, repr=False, compare=False)
    """The edges that A* expanded, in order."""
    legs: tuple[RouteLeg, ...] = field(default=(), repr=False, compare=False)
    duration_low_s: float | None = None
    """The 10th percentile. Like `duration_s`, the median, it is from door to door."""
    duration_high_s: float | None = None
    """The 90th percentile. Both are None unless `duration_basis` is "model"."""
    duration_basis: str | None = None
    """The "model", each road's "averages", or "speed_limits"."""
    network_link: NetworkLink = field(default=_NO_LINK, repr=False, compare=False)
    departure: datetime | None = None
    """When to leave, for a query with `arrive_by`."""
    own_way: bool = False
    """Whether the driver's usual way between these ends has replaced the route that the search found."""

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        """A GeoJSON feature, as shapely and GeoPandas read it."""
        line = {"type": "LineString", "coordinates": list(map(tuple, self.line.tolist()))}
        properties = {name: value for name, value in self.to_dict().items() if name != "alternatives"}
        return {"type": "Feature", "geometry": line if self.legs else None, "properties": properties}

    def _repr_html_(self) -> str | None:
        """A map, for notebooks."""
        from nasr_jax.roads.pictures import inline_picture

        if self.network_link.network is None or not len(self.edges):
            return None
        paths = {f"{label}: {summary_of(route)}": route.path for label, route in labelled(self).items()}
        return inline_picture(
            self.network_link.network, paths, summary_of(self), simulated=self.network_link.simulated
        )

    @property
    def line(self) -> NDArray[np.float64]:
        """The (lon, lat) points from the start to the end."""
        driven = [leg.line for leg in self.legs if len(leg.length_m)] or [leg.line for leg in self.legs[:1]]
        return np.concatenate([np.empty((0, 2)), *driven[:1], *(line[1:] for line in driven[1:])])

    @property
    def path(self) -> RoadPath:
        """The edges, and the part of each that is driven."""
        return RoadPath.joined([RoadPath.along([]), *(leg.path for leg in self.legs)])

    @property
    def waypoints(self) -> list[tuple[float, float]]:
        """The (lat, lon) on the network at which the route starts, passes each via point, and ends."""
        points = [leg.line[0] for leg in self.legs[:1]] + [leg.line[-1] for leg in self.legs]
        return [(round(float(lat), 7), round(float(lon), 7)) for lon, lat in points]

    @property
    def found(self) -> bool:
        """Whether there is a route."""
        return bool(self.nodes)

    @property
    def probability(self) -> float | None:
        """The model's probability of exactly this route."""
        return None if self.cost is None else float(np.exp(-self.cost))

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON values."""
        names = ("nodes", "cost", "probability", "length_m", "duration_s", "expansions", "personalized")
        timing = ("duration_low_s", "duration_high_s", "duration_basis")
        result = {"status": self.status.value, **{name: getattr(self, name) for name in names + timing}}
        if any(len(leg.length_m) and leg.path.driven[[0, -1]].min() < 1 for leg in self.legs):
            result["waypoints"] = list(map(list, self.waypoints))
        if self.own_way:
            result["own_way"] = True
        if self.departure:
            result["departure"] = self.departure.isoformat()
        if self.message:
            result["message"] = self.message
        if self.alternatives:
            result["alternatives"] = [alternative.to_dict() for alternative in self.alternatives]
        return result


def labelled(route: Route) -> dict[str, Route]:
    """The route and its alternatives by name. Empty if there is no route."""
    others = {f"Alternative {number}": other for number, other in enumerate(route.alternatives, 1)}
    return {"Recommended": route, **others} if route.found else {}


def summary_of(route: Route) -> str:
    """A route's length, duration and, if the model has scored it, probability."""
    summary = f"{distance_text(route.length_m or 0)}, {(route.duration_s or 0) / 60:.1f} min"
    if route.duration_low_s and route.duration_high_s:
        summary += f" ({route.duration_low_s / 60:.1f} to {route.duration_high_s / 60:.1f})"
    elif route.duration_basis == "speed_limits":
        summary += " at speed limits"
    if route.probability is None:
        return summary
    percent = 100 * route.probability
    return f"{summary}, probability " + (f"{percent:.3g}%" if percent >= 0.01 else "below 0.01%")


def distance_text(length_m: float) -> str:
    """A length for people to read."""
    return f"{length_m:.0f} m" if length_m < 999.5 else f"{length_m / 1000:.1f} km"


@dataclass(frozen=True)
class Prediction:
    """Somewhere that a vehicle may be going."""

    destination: tuple[float, float]
    """(lat, lon)"""
    probability: float
    """The chance that the trip ends within about 300 m of it."""
    route: Route
    """The rest of the trip."""
    street: str
    """The street on which the route ends. Empty if that has no name."""
    departure: datetime

    @property
    def arrival(self) -> datetime:
        """The median time of arrival."""
        return self._after(self.route.duration_s or 0)

    @property
    def arrival_range(self) -> tuple[datetime, datetime] | None:
        """The times between which 8 trips in 10 arrive, if the run has a model of travel time."""
        low_s, high_s = self.route.duration_low_s, self.route.duration_high_s
        return None if low_s is None or high_s is None else (self._after(low_s), self._after(high_s))

    def to_dict(self) -> dict[str, Any]:
        """As JSON values."""
        return {
            "destination": list(self.destination),
            "probability": self.probability,
            "street": self.street,
            "arrival": self.arrival.isoformat(),
            "arrival_range": self.arrival_range and [moment.isoformat() for moment in self.arrival_range],
            "route": self.route.to_dict(),
        }

    def _after(self, seconds: float) -> datetime:
        """By Unix time, since clocks may change on the way."""
        return datetime.fromtimestamp(round(self.departure.timestamp() + seconds), self.departure.tzinfo)


@dataclass(frozen=True)
class RouteScore:
    """How surprising a driven route is to the model, step by step."""

    nodes: list[int]
    step_costs: list[float]
    """Minus the log probability of each step, one fewer than `nodes`. A detour starts at a costly step."""
    personalized: bool
    duration_s: float | None = None
    """The median time along exactly this route, without waits at its ends."""
    duration_low_s: float | None = None
    duration_high_s: float | None = None

    @property
    def cost(self) -> float:
        """The sum of the steps."""
        return sum(self.step_costs)


@dataclass(frozen=True)
class Detour:
    """A trip beside the usual way. Without a match or a route, the figures are None."""

    trip: MatchedTrip = field(repr=False)
    usual: Route | None = field(default=None, repr=False)
    """The fleet's route between the trip's first and last position, at its departure."""
    score: float | None = None
    """The logarithm of the ratio of the two ways' learned costs. The usual way has 0."""
    extra_m: float | None = None
    extra_s: float | None = None
    left_at: tuple[float, float] | None = None
    """The (lat, lon) where the longest stretch off the usual way began. None if there is no such stretch."""
    left_node: int | None = None
    left_after_s: float | None = None
    left_onto: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """As JSON values."""
        trip, usual, (lat, lon) = self.trip, self.usual, self.left_at or (None, None)
        figures = {
            "length_m": trip.length_m,
            "usual_length_m": usual and usual.length_m,
            "extra_m": self.extra_m,
            "duration_s": trip.duration_s,
            "usual_duration_s": usual and usual.duration_s,
            "extra_s": self.extra_s,
            "left_after_s": self.left_after_s,
        }
        return {
            "score": self.score and round(self.score, 4),
            "user": trip.user,
            "trip": trip.trip,
            "departure": trip.departure.isoformat(),
            **{name: value and round(value, 1) for name, value in figures.items()},
            "left_lat": lat and round(lat, 6),
            "left_lon": lon and round(lon, 6),
            "left_node": self.left_node,
            "left_onto": self.left_onto,
            "confidence": trip.confidence,
        }
