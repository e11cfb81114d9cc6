"""The router: a trained run that answers queries."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.errors import InputError, QueryError
from nasr_jax.files.values import shown
from nasr_jax.progress import log
from nasr_jax.roads.conditions import USUAL, Conditions
from nasr_jax.roads.ends import ends_of
from nasr_jax.roads.hours import Closure
from nasr_jax.roads.paths import PathFinder
from nasr_jax.roads.positions import RoadPath, RoadPosition, location_of
from nasr_jax.roads.turns import turn_graph
from nasr_jax.routing.associations import association_scores
from nasr_jax.routing.departures import latest_route
from nasr_jax.routing.detours import DetourFinder
from nasr_jax.routing.drivers import Context
from nasr_jax.routing.durations import Durations
from nasr_jax.routing.journeys import Itinerary
from nasr_jax.routing.places import Place, Places, Waypoint
from nasr_jax.routing.planner import JourneySearch, Planner
from nasr_jax.routing.predictions import Predictor
from nasr_jax.routing.queries import QUERY_KEYS, Departure, QueryReader, name_of
from nasr_jax.routing.reasons import Reason, reasons_for
from nasr_jax.routing.results import Detour, Prediction, Route, RouteScore, Status
from nasr_jax.routing.routines import UsualPlace, usual_places
from nasr_jax.routing.so_far import Tracker, rows_of
from nasr_jax.routing.table import Table, TableSearch
from nasr_jax.runs.compilation import cache_compiled_code
from nasr_jax.runs.encoding import encode_trips
from nasr_jax.runs.habits import matcher_of
from nasr_jax.runs.memory import Memory
from nasr_jax.runs.run import Run
from nasr_jax.runs.settings import SearchSettings
from nasr_jax.search.astar import bans_of
from nasr_jax.search.costs import Costs, Leg
from nasr_jax.search.engine import FEW_COLLECTIONS, Engine, Task
from nasr_jax.search.learned import GuideCosts, GuidedNetworkCosts, NetworkCosts
from nasr_jax.traces.matched import MatchedTrip
from nasr_jax.traces.matching import Matcher


@dataclass
class _Answered(Task):
    route: Route


class Router:
    """Recommends routes. Threads may share one.

    Attributes:
        run: The run that it was loaded from.
        dataset: The run's data set. Only its training trips affect a route.
        settings: The settings of the search.
        places: Resolves node ids and coordinates.
        engine: Runs the searches.
        durations: Times routes.
        predictor: Guesses destinations.
    """

    def __init__(
        self, run: Run, costs: Callable[[Leg], Costs] | None = None, **search_settings: object
    ) -> None:
        """`costs` replaces the run's g and h, and other keyword arguments its `SearchSettings`."""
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
        memory = Memory.of(run, weights.encoded_trips, fitted)
        self._params, self._city = jax.device_put((weights.params, run.city))
        self.places = Places(network, self.settings.snap_radius_m, self.settings, run.training_trips)
        self.engine = Engine(run.model, self._params, self._city, turn_graph(network), self.settings)
        self.durations = Durations(run, smooth=self.settings.smooth_times)
        self.predictor = Predictor(run, networks=self.settings.networks)
        itinerary = Itinerary(network, run.dataset.closures)
        learned = GuideCosts if not self.settings.networks else GuidedNetworkCosts if fitted else NetworkCosts
        self._planner = Planner(
            itinerary,
            self.places,
            self.engine,
            self.durations,
            costs or learned,
            bans_of(network),
            self.settings,
        )
        tracker = Tracker(run.dataset, self.places, partial(matcher_of, run, guide=fitted))
        self._reader = QueryReader(
            run.dataset, self.places, tracker, memory, run.dataset.closures, lambda _: USUAL
        )

    @classmethod
    def load(
        cls, run: Path | str, costs: Callable[[Leg], Costs] | None = None, **search_settings: object
    ) -> Self:
        """Open a run folder. `costs` replaces its g and h, and other keywords its `SearchSettings`."""
        return cls(Run.load(run), costs, **search_settings)

    @property
    def matcher(self) -> Matcher:
        """The map matcher, with what the run knows of its fleet."""
        return self._reader.tracker.matcher

    @property
    def users(self) -> tuple[str, ...]:
        """The drivers whose routes are personalised."""
        return self._memory.names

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
        arrive_by: Departure = None,
        confidence: float = 0.9,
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
            arrive_by: In place of `departure`. The route's `departure` then says when to leave.
            confidence: The chance of arriving by that time.

        Raises:
            QueryError: If a place or the time cannot be understood. No route is a status, not an error.
        """
        values = (source, destination, departure, user, via, avoid, alternatives)
        vehicle = (heading, arrival_heading, so_far, continue_straight)
        query = dict(zip(QUERY_KEYS, (*values, *vehicle), strict=True))
        return self._answer(query) if arrive_by is None else self._arriving(query, arrive_by, confidence)

    def route_many(self, queries: Iterable[Mapping[str, Any]]) -> list[Route]:
        """Answer mappings or a frame's rows with the keys of `route`, in batches. A bad one gets a status."""
        with FEW_COLLECTIONS:
            return list(self.route_stream(queries))

    def route_stream(self, queries: Iterable[Mapping[str, Any]]) -> Iterator[Route]:
        """As `route_many`, reading the queries and yielding the routes as it goes."""
        for task in self.engine.run(map(self._search_or_refuse, rows_of(queries))):
            yield self._planner.finish(task) if isinstance(task, JourneySearch) else task.route

    def predict(
        self,
        *,
        source: Place | Waypoint | None = None,
        so_far: Any = None,
        departure: Departure = None,
        user: str | int | None = None,
        count: int = 3,
    ) -> list[Prediction]:
        """Where a driver is going, likeliest first. The arguments are those of `route`.

        The probabilities add up to less than 1. The rest is for other places, and for places never seen.
        """
        start = self._reader.start(source, so_far, None)
        start = start._replace(here=(here := self.places.stop(start.here, "source")))
        context = self._reader.context(departure, user, start.time_s)
        nodes = self.dataset.network.nodes_along(start.edges) if len(start.edges) else [here.node]
        query = {"so_far": start, "departure": context.conditions.moment_s, "user": user}
        return self.predictor.predictions(
            context,
            np.array(nodes, np.int32),
            count,
            lambda node: self._answer(query | {"destination": node}),
        )

    def context(self, departure: Departure = None, user: str | int | None = None) -> Context:
        """A driver and a departure, as `predictor` takes them."""
        return self._reader.context(departure, user)

    def usual_places(self, user: str | int) -> list[UsualPlace]:
        """The places that a driver has gone to more than once, with the usual routes between them."""
        if not (driver := self._memory.driver(name_of(user, self._memory.rows))).name:
            raise QueryError(
                f"The run knows no trips of the user {shown(user)}. `router.users` lists its drivers."
            )
        return usual_places(self.dataset, driver)

    def explain(
        self, route: Route | Sequence[int], *, departure: Departure = None, user: str | int | None = None
    ) -> list[Reason]:
        """What speaks for a route, if anything: the driver's own trips along it, and the fleet's turns."""
        return reasons_for(self._reader.edges_of(route), self._reader.context(departure, user))

    def table(
        self,
        sources: Sequence[Place | Waypoint],
        destinations: Sequence[Place | Waypoint] | None = None,
        *,
        departure: Departure = None,
        user: str | int | None = None,
        avoid: Sequence[Place] = (),
    ) -> Table:
        """The duration and the length from each source to each destination, which default to the sources."""
        context = self._reader.avoiding(self._reader.context(departure, user), avoid)
        conditions = context.conditions
        first = self._reader.stops(sources, "source", conditions)
        last = self._reader.stops(
            sources if destinations is None else destinations, "destination", conditions
        )
        if not (first and last):
            raise QueryError("A table needs at least one source and one destination.")
        search = TableSearch(self.durations, context, self._reader.closures)
        return search.table(first, last, partial(self.places.reconnected, closed=conditions.closed))

    def detours(self, trips: Iterable[MatchedTrip]) -> list[Detour]:
        """Trips that were matched to this run's roads, the most unusual for its ends and hour first."""
        return DetourFinder(self._memory, self.route_stream).rank(trips)

    def score(
        self, route: Route | Sequence[int], *, departure: Departure = None, user: str | int | None = None
    ) -> RouteScore:
        """The cost of each step of a driven route, and its duration. It is given as its node ids."""
        edges, context = self._reader.edges_of(route), self._reader.context(departure, user)
        replay = self.engine.run_one(context.replay(edges))
        nodes = self.dataset.network.node_ids[self.dataset.network.nodes_along(edges)].tolist()
        path = route.path if isinstance(route, Route) and route.legs else RoadPath.along(edges)
        _, total_s, range_s = self.durations.of_paths(
            np.array([0, len(edges)]), path, context, door_to_door=False
        )
        low_s, high_s = (None, None) if range_s is None else range_s[0].tolist()
        return RouteScore(nodes, replay.step_costs, context.personalized, float(total_s[0]), low_s, high_s)

    def with_history(
        self, user: str | int, trips: Iterable[Route | Sequence[int] | Mapping[str, Any]]
    ) -> Self:
        """A router that also knows these trips of a driver, who may be new. No weight of the model changes.

        A trip is its node ids, or a mapping with `nodes` and `departure`.
        """
        given: list[Mapping[str, Any]] = [
            trip if isinstance(trip, Mapping) else {"nodes": trip} for trip in trips
        ]
        if not given or not (name := name_of(user, self._memory.rows)):
            raise QueryError("A history needs a user's name and at least one trip.")
        routes = [self._reader.edges_of(trip.get("nodes", ())) for trip in given]
        departures = [int(self._reader.moment(trip.get("departure"))) for trip in given]
        # An encoding is made with the driver's embedding, whose row is one more than this.
        users = np.full(len(routes), self._memory.driver(name).embedding - 1)
        added = Trips.from_routes(
            routes, user=users, departure=departures, split=np.full_like(users, Split.TRAIN)
        )
        encodings = np.zeros((len(added), self._memory.encodings.shape[1]), np.float32)
        if self.settings.networks:
            encodings = encode_trips(self.run, self._params["observable"], self._city, added)
        return self._reading(memory=self._memory.with_trips(name, added, encodings))

    def without_history(self, user: str | int) -> Self:
        """A router that treats a driver as unknown, and whose routes none of their trips votes on."""
        return self._reading(memory=self._memory.without(name_of(user, self._memory.rows)))

    def with_driver_of(self, other: "Router", user: str) -> Self:
        """A router that knows one driver as another router of the same run does."""
        return self._reading(memory=self._memory.taking(other._memory, user))

    def with_conditions(self, today: Conditions | Callable[[float], Conditions]) -> Self:
        """A router on which these closed roads and speeds hold for every query.

        A function is given each query's departure in Unix seconds.
        """
        return self._reading(today=today if callable(today) else lambda _: today)

    def with_closures(self, closures: Iterable[Closure]) -> Self:
        """A router that keeps off these roads if it would reach them while they are closed.

        They replace the closures of an earlier call.
        """
        router = self._reading(closures=(included := self.dataset.closures.including(closures)))
        # Copies keep the tables that the originals have cached.
        router._planner, itinerary = copy.copy(self._planner), copy.copy(self._planner.itinerary)
        vars(itinerary).update(closures=included)
        vars(router._planner).update(itinerary=itinerary)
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
        return association_scores(self._reader.edges_of(route), step, self._reader.context(departure, user))

    def shortest_path(self, source: int, destination: int) -> NDArray[np.int32] | None:
        """The edges of the shortest legal route between two node ids, for comparison. It knows no hours."""
        network, shortest = self.dataset.network, self._planner.itinerary.shortest
        ends = ends_of(
            network, self.places.node(source, "source"), self.places.node(destination, "destination")
        )
        return self.dataset.closures.path(shortest, ends, None)

    def cheapest_route(self, query: Mapping[str, Any], finder: PathFinder | None = None) -> Route:
        """For comparison: a query's shortest route, or its cheapest by a `finder`'s costs in metres."""
        return self._planner.cheapest(self._reader.journey(query), finder)

    def warm_up(self) -> None:
        """Compile and index now what the first queries would wait for."""
        network, trips = self.dataset.network, self.run.training_trips
        if self.settings.networks:
            self.engine.warm_up()
            encode_trips(self.run, self._params["observable"], self._city, trips.take(np.arange(1)))
        first, last = (
            location_of(network, RoadPosition(edge, 0.5))[::-1] for edge in trips.route(0)[[0, -1]].tolist()
        )
        self.route(source=Waypoint(first, 0, 180), destination=last, user=self.users[0], alternatives=1)
        self.predict(source=first, user=self.users[0])
        self.places.snapper.junctions(*first[::-1], radius_m=0, connected=True)

    @property
    def _memory(self) -> Memory:
        return self._reader.memory

    def _reading(self, **changes: Any) -> Self:
        router = copy.copy(self)
        router._reader = replace(self._reader, **changes)
        return router

    def _answer(self, query: Mapping[str, Any]) -> Route:
        return self._planner.finish(self.engine.run_one(self._planner.search(self._reader.journey(query))))

    def _arriving(self, query: Mapping[str, Any], arrive_by: Departure, confidence: float = 0.9) -> Route:
        if query.get("departure") not in (None, "") or query.get("so_far") is not None:
            raise QueryError("arrive_by chooses the departure. Leave out the departure, and any trip so far.")
        arrive_s = self._reader.moment(arrive_by, "time to arrive by")
        return latest_route(
            lambda moment_s: self._answer({**query, "departure": moment_s}),
            arrive_s,
            confidence,
            self.dataset.timezone,
        )

    def _search_or_refuse(self, query: Mapping[str, Any]) -> JourneySearch | _Answered:
        rest = dict(query)
        timing = {
            key: value for key in ("arrive_by", "confidence") if (value := rest.pop(key, None)) is not None
        }
        try:
            if "arrive_by" in timing:
                return _Answered(self._arriving(rest, **timing))
            return self._planner.search(self._reader.journey(rest))
        except QueryError as error:
            return _Answered(Route(Status.INVALID_QUERY, message=str(error)))
