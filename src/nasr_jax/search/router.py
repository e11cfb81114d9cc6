"""The router: a trained run that answers queries."""

import copy
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from datetime import datetime
from numbers import Integral
from pathlib import Path
from typing import Any, Self, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.errors import InputError, QueryError
from nasr_jax.files.times import parse_time
from nasr_jax.files.values import clean_text, shown
from nasr_jax.guide.costs import NO_USER
from nasr_jax.model.nasr import city_of
from nasr_jax.progress import log
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.turns import legal_edges, turn_graph
from nasr_jax.runs.compilation import cache_compiled_code
from nasr_jax.runs.run import Run
from nasr_jax.runs.settings import SearchSettings
from nasr_jax.search.alternatives import MAX_ALTERNATIVES
from nasr_jax.search.associations import association_scores
from nasr_jax.search.engine import Engine, Task
from nasr_jax.search.fleet import Fleet, Occasion
from nasr_jax.search.journeys import Journey, Planner
from nasr_jax.search.places import Place, Places
from nasr_jax.search.results import Route, RouteScore, Status
from nasr_jax.search.tasks import Followed, follow

Departure: TypeAlias = datetime | float | str | None
"""A datetime, Unix seconds or ISO 8601. Without an offset it is in the data set's zone. None is now."""

_QUERY_KEYS = ("source", "destination", "departure", "user", "via", "avoid", "alternatives")


class Router:
    """Recommends routes. Threads may share one.

    Attributes:
        run: The run that it was loaded from.
        dataset: The run's data set. Only its training trips affect a route.
        settings: The settings of the search.
        places: Resolves node ids and coordinates.
        engine: Runs the searches.
    """

    def __init__(self, run: Run, **search_settings: object) -> None:
        """Keyword arguments replace the run's `SearchSettings`."""
        changeable = [declared.name for declared in fields(SearchSettings)]
        for name in sorted(search_settings.keys() - changeable):
            raise InputError(f"A trained run cannot change {name!r}. It can change {', '.join(changeable)}.")
        cache_compiled_code()
        self.run, self.dataset = run, run.dataset
        self.settings = run.settings.changed(search_settings).search
        network, weights = run.dataset.network, run.load_weights()
        if not run.finished:
            log.warning("%s has not finished training. Its best weights so far are used.", run.folder)
        graph, fitted = turn_graph(network), run.load_guide() if run.settings.observable.guided else None
        fleet = Fleet(run, graph, run.dataset.users, run.training_trips, weights.encoded_trips, fitted)
        self.places = Places(network, self.settings.snap_radius_m)
        self.engine = Engine(
            run.model, weights.params, city_of(network, run.settings.estimated), graph, self.settings
        )
        self._planner = Planner(run.dataset, fleet, self.settings.expansion_budget)

    @classmethod
    def load(cls, run: Path | str, **search_settings: object) -> Self:
        """Open a run folder. Keyword arguments replace its `SearchSettings`."""
        return cls(Run.load(run), **search_settings)

    @property
    def users(self) -> tuple[str, ...]:
        """The drivers whose routes are personalised."""
        return tuple(self._planner.fleet.known_users)

    def route(
        self,
        *,
        source: Place,
        destination: Place,
        departure: Departure = None,
        user: str | int | None = None,
        via: Sequence[Place] = (),
        avoid: Sequence[Place] = (),
        alternatives: int = 0,
    ) -> Route:
        """The route that this driver would take at this time.

        Args:
            source: A node id, "LAT,LON" or (lat, lon).
            destination: Likewise.
            departure: See `Departure`.
            user: A driver of the data set. Anyone else gets the fleet's route.
            via: Places to pass on the way, in order.
            avoid: Closed roads: street names, pairs of node ids, coordinates on them, or junctions' ids.
            alternatives: The most other routes to add. Not with `via`.

        Raises:
            QueryError: If a place or the time cannot be understood. No route is a status, not an error.
        """
        return self.engine.run_one(
            self._answer(source, destination, departure, user, via, avoid, alternatives)
        )

    def route_many(self, queries: Iterable[Mapping[str, Any]]) -> list[Route]:
        """Answer mappings with the keys of `route`, searched in batches. A bad one gets its own status."""
        return list(self.route_stream(queries))

    def route_stream(self, queries: Iterable[Mapping[str, Any]]) -> Iterator[Route]:
        """As `route_many`, reading the queries and yielding the routes as it goes."""
        return self.engine.run(map(self._answer_or_refuse, queries))

    def score(
        self, route: Route | Sequence[int], *, departure: Departure = None, user: str | int | None = None
    ) -> RouteScore:
        """The cost of each step of a driven route, which is given as its node ids."""
        edges, occasion = self._edges_of(route), self._occasion(departure, user)
        followed = self.engine.run_one(self._follow(edges, occasion))
        nodes = self.dataset.network.node_ids[self.dataset.network.nodes_along(edges)].tolist()
        return RouteScore(nodes, followed.step_costs, occasion.user != NO_USER)

    def with_history(
        self, user: str | int, trips: Iterable[Route | Sequence[int] | Mapping[str, Any]]
    ) -> Self:
        """A router that also knows these trips of a driver, who may be new. No weight of the model changes.

        A trip is its node ids, or a mapping with `nodes` and `departure`.
        """
        given: list[Mapping[str, Any]] = [
            trip if isinstance(trip, Mapping) else {"nodes": trip} for trip in trips
        ]
        if not given or not (name := clean_text(str(user))):
            raise QueryError("A history needs a user's name and at least one trip.")
        routes = [self._edges_of(trip.get("nodes", ())) for trip in given]
        departures = [int(self._moment(trip.get("departure"))) for trip in given]
        tasks = (
            self._follow(edges, self._occasion(moment, name))
            for edges, moment in zip(routes, departures, strict=True)
        )
        encodings = np.array([followed.encoding for followed in self.engine.run(tasks)])
        unset = np.full(len(routes), Split.TRAIN)
        added = Trips.from_routes(routes, user=unset, departure=departures, split=unset)
        router = copy.copy(self)
        router._planner = replace(self._planner, fleet=self._planner.fleet.with_trips(name, added, encodings))
        return router

    def associations(
        self,
        route: Route | Sequence[int],
        step: int,
        *,
        departure: Departure = None,
        user: str | int | None = None,
    ) -> NDArray[np.float32]:
        """How closely graph attention ties each node of the network to `route[step]` and the destination."""
        return association_scores(
            self._planner.fleet, self._edges_of(route), step, self._occasion(departure, user)
        )

    def shortest_path(self, source: int, destination: int) -> NDArray[np.int32] | None:
        """The edges of the shortest legal route between two node ids, for comparison."""
        return self._planner.shortest.path(
            self.places.node(source, "source"), self.places.node(destination, "destination")
        )

    def warm_up(self) -> None:
        """Compile and index now what the first queries would wait for."""
        self.engine.warm_up()
        network, trips = self.dataset.network, self.run.training_trips
        ends = network.nodes_along(trips.route(0))[[0, -1]]
        source, destination = zip(network.lat[ends], network.lon[ends], strict=True)
        self.route(source=source, destination=destination, user=self.users[0], alternatives=1)
        self.places.snapper.road(network.plane.lon, network.plane.lat, radius_m=0)

    def _answer_or_refuse(self, query: Mapping[str, Any]) -> Task[Route]:
        try:
            for key in sorted(query.keys() - _QUERY_KEYS):
                raise QueryError(f"A query has no key {key!r}. Its keys are {', '.join(_QUERY_KEYS)}.")
            return (yield from self._answer(*map(query.get, _QUERY_KEYS)))
        except QueryError as error:
            return Route(Status.INVALID_QUERY, message=str(error))

    def _answer(
        self,
        source: object,
        destination: object,
        departure: Departure,
        user: object,
        via: Any,
        avoid: Any,
        alternatives: Any,
    ) -> Task[Route]:
        via, avoid, alternatives = _several(via), _several(avoid), alternatives or 0
        if not isinstance(alternatives, Integral) or not 0 <= int(alternatives) <= MAX_ALTERNATIVES:
            raise QueryError(
                f"There cannot be {shown(alternatives)} alternatives. Ask for 0 to {MAX_ALTERNATIVES}."
            )
        if alternatives and via:
            raise QueryError("Alternatives are for routes without via points. Leave out one or the other.")
        roles = ["source", *["via point"] * len(via), "destination"]
        stops = list(map(self.places.stop, [source, *via, destination], roles))
        occasion, closed = self._occasion(departure, user), self.places.closed_edges(avoid)
        journey = Journey([stop.node for stop in stops], occasion, closed, int(alternatives))
        route = yield from self._planner.plan(journey)
        # A coordinate may have snapped to a car park or a stub that is cut off from the rest.
        if (
            not route.found
            and (nodes := [self.places.reconnected(stop).node for stop in stops]) != journey.stops
        ):
            route = yield from self._planner.plan(journey._replace(stops=nodes))
        return route

    def _follow(self, edges: NDArray[np.int32], occasion: Occasion) -> Task[Followed]:
        source, destination = self.dataset.network.nodes_along(edges)[[0, -1]].tolist()
        return follow(self._planner.fleet.leg(source, destination, occasion), edges)

    def _edges_of(self, route: Route | Sequence[int]) -> NDArray[np.int32]:
        ids = route.nodes if isinstance(route, Route) else route
        if isinstance(ids, str) or len(ids) < 2:
            raise QueryError(f"The route {shown(ids)} is not a list of two or more node ids.")
        if isinstance(route, Route) and len(route.edges):
            return route.edges
        network = self.dataset.network
        nodes = [self.places.node(node, "route's node") for node in ids]
        edges = network.find_edges(nodes[:-1], nodes[1:])
        for step in np.flatnonzero(edges == NO_EDGE).tolist():
            raise QueryError(
                f"No road leads from node {ids[step]} to node {ids[step + 1]}. Give every junction passed."
            )
        banned = np.flatnonzero(network.is_banned(edges[:-1], edges[1:]))
        legal = legal_edges(network, edges) if len(banned) else edges.tolist()
        if not legal:
            raise QueryError(
                f"The route's turn at node {ids[banned[0] + 1]} is banned. Score its two parts apart."
            )
        return np.array(legal, np.int32)

    def _moment(self, departure: Departure) -> float:
        if departure is None or departure == "":
            return time.time()
        try:
            return parse_time(departure, self.dataset.timezone)
        except InputError as error:
            raise QueryError(f"The departure cannot be read: {error}") from None

    def _occasion(self, departure: Departure, user: object) -> Occasion:
        local = datetime.fromtimestamp(self._moment(departure), ZoneInfo(self.dataset.timezone))
        known = (
            NO_USER if user is None else self._planner.fleet.known_users.get(clean_text(str(user)), NO_USER)
        )
        return Occasion(known, local.weekday(), local.hour)


def _several(places: Any) -> list[Any]:
    """A list of places, from a list, one place as text or an id, or None."""
    if places is None:
        return []
    return list(places) if isinstance(places, Iterable) and not isinstance(places, str) else [places]
