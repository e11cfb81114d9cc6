"""What the server answers, apart from HTTP: OSRM's services and the map page's query."""

import re
import time
from typing import Any

import numpy as np

from nasr_jax.errors import InputError, QueryError
from nasr_jax.files.times import parse_time
from nasr_jax.output import polyline
from nasr_jax.output.scene import Scene
from nasr_jax.roads.geometry import haversine_m
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.positions import location_of
from nasr_jax.search.places import NoSuchHeadingError, Stop, Waypoint
from nasr_jax.search.results import Route, Status
from nasr_jax.search.router import Router
from nasr_jax.server.batching import Batcher
from nasr_jax.server.match import MatchService
from nasr_jax.server.osrm_requests import (
    MAX_NEAREST,
    LonLat,
    NearestOptions,
    Options,
    RouteOptions,
    out_of_range,
)
from nasr_jax.server.osrm_routes import Junctions, RouteWriter, mode_of
from nasr_jax.server.refusal import RefusalError

_MAX_DEPARTURE_LENGTH = 100
_SEARCH_FIELDS = ("status", "cost", "probability", "expansions", "personalized")


class Services:
    """A warm router behind a queue."""

    def __init__(self, router: Router, max_load: int) -> None:
        self._router, self._network = router, router.dataset.network
        self._junctions = Junctions(self._network)
        self.matching = MatchService(router, self._junctions)
        self.batcher = Batcher(router, max_load)
        self.batcher.on_worker(self._warm_up)

    def nearest(self, points: list[LonLat], options: NearestOptions) -> dict[str, Any]:
        """OSRM's nearest service."""
        if len(points) != 1:
            raise RefusalError("InvalidOptions", "The nearest service takes one coordinate.")
        if options.number > MAX_NEAREST:
            raise RefusalError("TooBig", f"number is too large. Ask for at most {MAX_NEAREST}.")
        (asked,) = options.places(points, self._router.settings.snap_radius_m)
        found = self._router.places.nearest(asked, options.number)
        if not found:
            raise self._no_segment(0, points[0], asked)
        waypoints = [
            self._waypoint(position.edge, location_of(self._network, position), points[0])
            | {"nodes": self._network.node_ids[self._network.nodes_along([position.edge])].tolist()}
            for position in found
        ]
        return _answer(waypoints, options)

    async def route(self, profile: str, points: list[LonLat], options: RouteOptions) -> dict[str, Any]:
        """OSRM's route service."""
        leg_ends = options.leg_ends(len(points))
        route = await self._search(self._query(points, options))
        routes = [
            RouteWriter(self._network, self._junctions, each, options, mode_of(profile)).write(leg_ends)
            | {name: getattr(each, name) for name in _SEARCH_FIELDS}
            for each in (route, *route.alternatives)
        ]
        waypoints = [
            self._waypoint(_edge_at(route, stop), route.waypoints[stop][::-1], points[stop])
            for stop in leg_ends
        ]
        return _answer(waypoints, options) | {"routes": routes}

    async def scene(self, points: list[LonLat], options: RouteOptions) -> dict[str, Any]:
        """What the map page draws for a query."""
        options.leg_ends(len(points))
        query = self._query(points, options)
        route, shortest = await self._search(query), self._router.cheapest_route(query)
        return Scene.of(self._router.dataset, route, shortest, options.user, query["departure"]).to_dict()

    def _query(self, points: list[LonLat], options: RouteOptions) -> dict[str, Any]:
        moment, places = (
            self._moment(options.departure),
            options.places(points, self._router.settings.snap_radius_m),
        )
        source, *via, destination = (
            self._stop(number, points[number], asked, options) for number, asked in enumerate(places)
        )
        return {
            "source": source,
            "destination": destination,
            "via": via,
            "departure": moment,
            "user": options.user or None,
            "alternatives": options.alternative_count(len(points)),
            "continue_straight": {"true": True, "false": False}.get(options.continue_straight),
        }

    async def _search(self, query: dict[str, Any]) -> Route:
        route = await self.batcher.route(query)
        if not route.found:
            raise RefusalError(
                "NoRoute" if route.status == Status.NO_ROUTE else "InvalidValue", route.message
            )
        return route

    def _stop(self, number: int, point: LonLat, asked: Waypoint, options: Options) -> Stop:
        try:
            stop = self._router.places.stop(asked, "destination" if number else "source")
        except NoSuchHeadingError:
            message = f"No road near coordinate {number} has the bearing {asked.heading:g}. Widen its range."
            raise RefusalError("NoSegment", message) from None
        except QueryError:
            raise self._no_segment(number, point, asked) from None
        return stop._replace(asked=None) if options.snapping == "any" else stop

    def _no_segment(self, number: int, point: LonLat, asked: Waypoint) -> RefusalError:
        (lon, lat), plane = point, self._network.plane
        remedy = f"The network lies around {plane.lon:.4f},{plane.lat:.4f}."
        if (
            self._router.places.snapper.road(lat, lon, radius_m=self._router.settings.snap_radius_m)
            is not None
        ):
            remedy = f"Longitude and latitude seem swapped: try {lat},{lon}."
        elif abs(lat) > 90:
            return out_of_range(number)
        road = "road" if asked.heading is None else "road with that bearing"
        return RefusalError(
            "NoSegment", f"No {road} is within {asked.radius_m:g} m of coordinate {number}. {remedy}"
        )

    def _waypoint(self, edge: int, location: LonLat, point: LonLat) -> dict[str, Any]:
        return {
            "name": "" if edge == NO_EDGE else self._network.street_name(edge),
            "location": [round(degrees, 6) for degrees in location],
            "distance": round(float(haversine_m(*point, *location)), 2),
        }

    def _moment(self, departure: str) -> float:
        if len(departure) > _MAX_DEPARTURE_LENGTH:
            raise RefusalError("InvalidValue", "departure is too long. Write it as 2024-05-31T08:30.")
        # In a URL, the plus of an offset turns into a space unless the client escapes it.
        departure = re.sub(r"^(.*T[\d:.]+) (\d\d:?\d\d)$", r"\1+\2", departure)
        try:
            return parse_time(departure or time.time(), self._router.dataset.timezone)
        except InputError as error:
            raise RefusalError("InvalidValue", f"departure cannot be read: {error}") from None

    def _warm_up(self) -> None:
        network = self._network
        self._router.warm_up()
        self._router.shortest_path(*network.node_ids[network.nodes_along([0])].tolist())
        polyline.simplified(np.zeros((2, 2)), 1.0)


def _edge_at(route: Route, stop: int) -> int:
    """The edge by which a route leaves a stop, or else the one by which it came."""
    after = [leg.path.edges[0] for leg in route.legs[stop:] if len(leg.length_m)]
    return int([*after, *route.edges[-1:], NO_EDGE][0])


def _answer(waypoints: list[dict[str, Any]], options: Options) -> dict[str, Any]:
    if options.skip_waypoints == "true":
        return {"code": "Ok"}
    hint = {"hint": ""} if options.generate_hints == "true" else {}
    return {"code": "Ok", "waypoints": [waypoint | hint for waypoint in waypoints]}
