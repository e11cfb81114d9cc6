"""Queries as users give them, checked and put in the network's terms."""

import time
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from numbers import Integral
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.errors import InputError, QueryError
from nasr_jax.files.times import parse_time
from nasr_jax.files.values import clean_text, shown, user_name
from nasr_jax.roads.conditions import Closures, Conditions
from nasr_jax.routing.alternatives import MAX_ALTERNATIVES
from nasr_jax.routing.drivers import Context
from nasr_jax.routing.journeys import Journey
from nasr_jax.routing.places import Place, Places, Waypoint
from nasr_jax.routing.results import Route
from nasr_jax.routing.so_far import SoFar, Tracker
from nasr_jax.routing.table import TableStop
from nasr_jax.runs.memory import Memory

Departure: TypeAlias = datetime | float | str | None
"""A datetime, Unix seconds or ISO 8601. Without an offset it is in the data set's zone. None is now."""

QUERY_KEYS = (
    *("source", "destination", "departure", "user", "via", "avoid", "alternatives"),
    *("heading", "arrival_heading", "so_far", "continue_straight"),
)


@dataclass(frozen=True, eq=False)
class QueryReader:
    """Reads the queries of one router."""

    dataset: Dataset
    places: Places
    tracker: Tracker
    memory: Memory
    closures: Closures
    today: Callable[[float], Conditions]
    """The closed roads and the speeds that hold for every query that departs at a Unix time."""

    def journey(self, query: Mapping[str, Any]) -> Journey:
        """Check a query, and put it in the network's terms."""
        if unknown := query.keys() - QUERY_KEYS:
            raise QueryError(f"A query has no key {min(unknown)!r}. Its keys are {', '.join(QUERY_KEYS)}.")
        source, destination, departure, user, via, avoid, alternatives, *vehicle = map(query.get, QUERY_KEYS)
        heading, arrival_heading, so_far, continue_straight = vehicle
        via, avoid, alternatives = _several(via), _several(avoid), alternatives or 0
        if not isinstance(alternatives, Integral) or not 0 <= int(alternatives) <= MAX_ALTERNATIVES:
            raise QueryError(
                f"There cannot be {shown(alternatives)} alternatives. Ask for 0 to {MAX_ALTERNATIVES}."
            )
        if alternatives and via:
            raise QueryError("Alternatives are for routes without via points. Leave out one or the other.")
        if continue_straight not in (None, True, False):
            raise QueryError(f"continue_straight cannot be {shown(continue_straight)}. Give True or False.")
        start = self.start(source, so_far, heading)
        avoided, roles = self.places.closed_edges(avoid), ["source", *["via point"] * len(via), "destination"]
        stops = list(map(self.places.stop, [start.here, *via, _facing(destination, arrival_heading)], roles))
        context = self.context(departure, user, start.time_s)
        # A vehicle may drive to the end of the road that it is on.
        for_all = context.conditions.closed
        closed = for_all.without(start.edges[-1:]).including(avoided)
        return Journey(
            [self.places.opened(self.places.outside(stop, for_all), closed) for stop in stops],
            context._replace(conditions=context.conditions._replace(closed=closed)) if closed else context,
            int(alternatives),
            start.edges,
            None if continue_straight is None else bool(continue_straight),
            stops,
        )

    def start(self, source: object, so_far: object, heading: object) -> SoFar:
        """Where the vehicle is, and how it came there."""
        if (source is None) == (so_far is None):
            raise QueryError("A query starts at a source or after a trip so_far. Give one of the two.")
        start = SoFar(cast("Place", source)) if so_far is None else self.tracker.follow(so_far, self.today)
        return start if len(start.edges) else start._replace(here=_facing(start.here, heading))

    def stops(self, places: Iterable[Any], role: str, conditions: Conditions) -> list[TableStop]:
        """The sources or the destinations of a table."""
        stops = (self.places.stop(place, role) for place in _several(places))
        movers = (partial(self.places.off_closed, stop) for stop in stops)
        return [TableStop(moved(conditions.closed), moved) for moved in movers]

    def edges_of(self, route: Route | Sequence[int]) -> NDArray[np.int32]:
        """The edges of a legal route."""
        ids = route.nodes if isinstance(route, Route) else route
        if isinstance(ids, str) or len(ids) < 2:
            raise QueryError(f"The route {shown(ids)} is not a list of two or more node ids.")
        if isinstance(route, Route) and len(route.edges):
            return route.edges
        edges = self.places.edges_along(ids, "route's node")
        if len(banned := np.flatnonzero(self.dataset.network.is_banned(edges[:-1], edges[1:]))):
            raise QueryError(
                f"The route's turn at node {ids[banned[0] + 1]} is banned. Score its two parts apart."
            )
        return edges

    def moment(self, departure: Departure, role: str = "departure") -> float:
        """In Unix seconds."""
        if departure is None or departure == "":
            return time.time()
        try:
            return parse_time(departure, self.dataset.timezone)
        except InputError as error:
            raise QueryError(f"The {role} cannot be read: {error}") from None

    def context(self, departure: Departure, user: object, seen_s: float | None = None) -> Context:
        """Who drives, and under what conditions. The departure defaults to when the vehicle was last seen."""
        departure = seen_s if departure is None or departure == "" else departure
        moment_s = self.moment(departure)
        conditions = self.closures.at(moment_s, self.today(moment_s))
        return Context(self.memory, self.memory.driver(name_of(user, self.memory.rows)), conditions)

    def avoiding(self, context: Context, avoid: object) -> Context:
        """The context with some more roads closed."""
        closed = context.conditions.closed.including(self.places.closed_edges(_several(avoid)))
        return context._replace(conditions=context.conditions._replace(closed=closed))


def name_of(user: object, known: Container[str]) -> str:
    """A user's name as the run holds it. A column with gaps turns the id 12 into 12.0, and none into NaN."""
    name = "" if user is None or user != user else clean_text(str(user))
    return name if name in known else user_name(name)


def _facing(place: Any, heading: Any) -> Any:
    if heading is None:
        return place
    return replace(place, heading=heading) if isinstance(place, Waypoint) else Waypoint(place, heading)


def _several(places: Any) -> list[Any]:
    """A list of places, from a list, one place as text or an id, or None."""
    if places is None:
        return []
    return list(places) if isinstance(places, Iterable) and not isinstance(places, str) else [places]
