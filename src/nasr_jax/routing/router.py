"""The router: a trained run that answers queries."""

import copy
import gc
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.errors import InputError, QueryError
from nasr_jax.files.values import clean_text
from nasr_jax.guide.guide import NO_USER
from nasr_jax.model.nasr import city_of
from nasr_jax.progress import log
from nasr_jax.roads.ends import ends_of
from nasr_jax.roads.paths import PathFinder
from nasr_jax.roads.positions import RoadPath, RoadPosition, location_of
from nasr_jax.roads.turns import turn_graph
from nasr_jax.routing.associations import association_scores
from nasr_jax.routing.detours import DetourFinder
from nasr_jax.routing.drivers import Context, Drivers
from nasr_jax.routing.durations import Durations
from nasr_jax.routing.journeys import Itinerary
from nasr_jax.routing.places import Place, Places, Waypoint
from nasr_jax.routing.planner import Planner
from nasr_jax.routing.queries import QUERY_KEYS, Departure, QueryReader
from nasr_jax.routing.results import Detour, Route, RouteScore, Status
from nasr_jax.routing.so_far import Tracker, rows_of
from nasr_jax.routing.table import Table, TableSearch
from nasr_jax.runs.compilation import cache_compiled_code
from nasr_jax.runs.habits import matcher_of
from nasr_jax.runs.run import Run
from nasr_jax.runs.settings import SearchSettings
from nasr_jax.search.astar import bans_of
from nasr_jax.search.engine import Engine, Task
from nasr_jax.search.replay import Replay
from nasr_jax.search.searching import Search, Shared
from nasr_jax.traces.matched import MatchedTrip
from nasr_jax.traces.matching import Matcher


@dataclass
class _Refused(Task):
    message: str


class Router:
    """Recommends routes. Threads may share one.

    Attributes:
        run: The run that it was loaded from.
        dataset: The run's data set. Only its training trips affect a route.
        settings: The settings of the search.
        places: Resolves node ids and coordinates.
        engine: Runs the searches.
        durations: Times routes.
    """

    def __init__(self, run: Run, **search_settings: object) -> None:
        """Keyword arguments replace the run's `SearchSettings`."""
        changeable = [declared.name for declared in fields(SearchSettings)]
        if fixed := search_settings.keys() - changeable:
            raise InputError(
                f"A trained run cannot change {min(fixed)!r}. It can change {', '.join(changeable)}."
            )
        cache_compiled_code()
        self.run, self.dataset = run, run.dataset
        self.settings = run.settings.changed(search_settings).search
        if not (self.settings.networks or run.settings.observable.guided):
            raise InputError(
                f"{run.folder} has no guide, so it cannot route without its networks. Leave out "
                "networks=false, or train the default preset."
            )
        network, weights = run.dataset.network, run.load_weights()
        if not run.finished:
            log.warning("%s has not finished training. Its best weights so far are used.", run.folder)
        fitted = run.load_guide() if run.settings.observable.guided else None
        drivers = Drivers(run, run.dataset.users, run.training_trips, weights.encoded_trips, fitted)
        city = city_of(network, run.settings.estimated)
        self.places = Places(network, self.settings.snap_radius_m, self.settings, run.training_trips)
        self.engine = Engine(run.model, weights.params, city, turn_graph(network), self.settings)
        self.durations = Durations(run)
        itinerary = Itinerary(network, run.dataset.closures)
        shared = Shared(itinerary, drivers, bans_of(network), self.settings)
        self._planner = Planner(shared, self.places, self.engine, self.durations)
        tracker = Tracker(run.dataset, self.places, partial(matcher_of, run, guide=fitted))
        self._reader = QueryReader(run.dataset, self.places, tracker, drivers)

    @classmethod
    def load(cls, run: Path | str, **search_settings: object) -> Self:
        """Open a run folder. Keyword arguments replace its `SearchSettings`."""
        return cls(Run.load(run), **search_settings)

    @property
    def matcher(self) -> Matcher:
        """The map matcher, with what the run knows of its fleet."""
        return self._reader.tracker.matcher

    @property
    def users(self) -> tuple[str, ...]:
        """The drivers whose routes are personalised."""
        return tuple(self._drivers.known_users)

    def route(
        self,
        *,
        source: Place | Waypoint | None = None,
        destination: Place | Waypoint,
        departure: Departure = None,
        user: str | int | None = None,
        via: Sequence[Place | Waypoint] = (),
        avoid: Sequence[Place] = (),
        alternatives: int = 0,
        heading: float | None = None,
        arrival_heading: float | None = None,
        so_far: Any = None,
        continue_straight: bool | None = None,
    ) -> Route:
        """The route that this driver would take at this time.

        Args:
            source: A node id, "LAT,LON" or (lat, lon). A coordinate is a point on a road.
            destination: Likewise.
            departure: See `Departure`.
            user: A driver of the data set. Anyone else gets the fleet's route.
            via: Places to pass on the way, in order.
            avoid: Closed roads: street names, pairs of node ids, coordinates on them, or junctions' ids.
            alternatives: The most other routes to add. Not with `via`.
            heading: The direction in which the vehicle faces, in degrees clockwise from north.
            arrival_heading: The direction in which it must arrive.
            so_far: In place of `source`, the trip up to now: node ids, or fixes as (lat, lon, time), as
                mappings with those keys, or as a data frame. The result is the rest of the trip. `heading`
                counts only until the vehicle has moved, and the departure defaults to the last fix's time.
            continue_straight: Whether the route drives on at via points, and does not turn around. By
                default it drives on at those on a road.

        Raises:
            QueryError: If a place or the time cannot be understood. No route is a status, not an error.
        """
        values = (source, destination, departure, user, via, avoid, alternatives)
        vehicle = (heading, arrival_heading, so_far, continue_straight)
        journey = self._reader.journey(dict(zip(QUERY_KEYS, (*values, *vehicle), strict=True)))
        return self._planner.finish(self.engine.run_one(Search(self._planner.shared, journey)))

    def route_many(self, queries: Iterable[Mapping[str, Any]]) -> list[Route]:
        """Answer mappings or a frame's rows with the keys of `route`, in batches. A bad one gets a status."""
        # Searches make no cycles, yet their many labels would set off collections of the whole heap.
        collects = gc.isenabled()
        gc.disable()
        try:
            return list(self.route_stream(queries))
        finally:
            if collects:
                gc.enable()

    def route_stream(self, queries: Iterable[Mapping[str, Any]]) -> Iterator[Route]:
        """As `route_many`, reading the queries and yielding the routes as it goes."""
        for task in self.engine.run(map(self._search_or_refuse, rows_of(queries))):
            if isinstance(task, Search):
                yield self._planner.finish(task)
            else:
                yield Route(Status.INVALID_QUERY, message=task.message)

    def table(
        self,
        sources: Sequence[Place | Waypoint],
        destinations: Sequence[Place | Waypoint] | None = None,
        *,
        departure: Departure = None,
        user: str | int | None = None,
    ) -> Table:
        """The duration and the length from each source to each destination, which default to the sources."""
        moment_s = self._reader.moment(departure)
        rights = self.dataset.closures.rights_at(moment_s)
        first = self._reader.stops(sources, "source", rights)
        last = self._reader.stops(sources if destinations is None else destinations, "destination", rights)
        if not (first and last):
            raise QueryError("A table needs at least one source and one destination.")
        search = TableSearch(self._drivers, self.durations, self._reader.context(moment_s, user), rights)
        return search.table(first, last, partial(self.places.reconnected, closed=rights.closed))

    def detours(self, trips: Iterable[MatchedTrip]) -> list[Detour]:
        """Trips that were matched to this run's roads, the most unusual for its ends and hour first."""
        return DetourFinder(self._drivers, self.route_stream).rank(trips)

    def score(
        self, route: Route | Sequence[int], *, departure: Departure = None, user: str | int | None = None
    ) -> RouteScore:
        """The cost of each step of a driven route, and its duration. It is given as its node ids."""
        edges, moment_s = self._reader.edges_of(route), self._reader.moment(departure)
        context = self._reader.context(moment_s, user)
        replay = self.engine.run_one(self._replay(edges, context, moment_s))
        nodes = self.dataset.network.node_ids[self.dataset.network.nodes_along(edges)].tolist()
        path = route.path if isinstance(route, Route) and route.legs else RoadPath.along(edges)
        _, total_s, range_s = self.durations.of_paths(
            np.array([0, len(edges)]), path, context, door_to_door=False
        )
        low_s, high_s = (None, None) if range_s is None else range_s[0].tolist()
        return RouteScore(nodes, replay.step_costs, context.user != NO_USER, float(total_s[0]), low_s, high_s)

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
        routes = [self._reader.edges_of(trip.get("nodes", ())) for trip in given]
        departures = [int(self._reader.moment(trip.get("departure"))) for trip in given]
        tasks = (
            self._replay(edges, self._reader.context(moment, name), moment)
            for edges, moment in zip(routes, departures, strict=True)
        )
        encodings = np.array([replay.encoding for replay in self.engine.run(tasks)])
        unset = np.full(len(routes), Split.TRAIN)
        added = Trips.from_routes(routes, user=unset, departure=departures, split=unset)
        router = copy.copy(self)
        shared = self._planner.shared._replace(drivers=self._drivers.with_trips(name, added, encodings))
        router._planner = replace(self._planner, shared=shared)
        router._reader = replace(self._reader, drivers=shared.drivers)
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
            self._drivers, self._reader.edges_of(route), step, self._reader.context(departure, user)
        )

    def shortest_path(self, source: int, destination: int) -> NDArray[np.int32] | None:
        """The edges of the shortest legal route between two node ids, for comparison. It knows no hours."""
        network, shortest = self.dataset.network, self._planner.shared.itinerary.shortest
        ends = ends_of(
            network, self.places.node(source, "source"), self.places.node(destination, "destination")
        )
        return self.dataset.closures.path(shortest, ends, None)

    def cheapest_route(self, query: Mapping[str, Any], finder: PathFinder | None = None) -> Route:
        """For comparison: a query's shortest route, or its cheapest by a `finder`'s costs in metres."""
        return self._planner.cheapest(self._reader.journey(query), finder)

    def warm_up(self) -> None:
        """Compile and index now what the first queries would wait for."""
        if self.settings.networks:
            self.engine.warm_up()
        network, trips = self.dataset.network, self.run.training_trips
        first, last = (
            location_of(network, RoadPosition(edge, 0.5))[::-1] for edge in trips.route(0)[[0, -1]].tolist()
        )
        self.route(source=Waypoint(first, 0, 180), destination=last, user=self.users[0], alternatives=1)
        self.places.snapper.junctions(*first[::-1], radius_m=0, connected=True)

    @property
    def _drivers(self) -> Drivers:
        return self._planner.shared.drivers

    def _search_or_refuse(self, query: Mapping[str, Any]) -> Search | _Refused:
        try:
            return Search(self._planner.shared, self._reader.journey(query))
        except QueryError as error:
            return _Refused(str(error))

    def _replay(self, edges: NDArray[np.int32], context: Context, moment_s: float) -> Replay:
        network = self.dataset.network
        ends = ends_of(network, *network.nodes_along(edges)[[0, -1]].tolist())
        closed = self.dataset.closures.around(edges, ends, moment_s)
        return Replay(self._drivers.leg(ends, context, closed), edges)
