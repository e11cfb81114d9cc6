"""What the server answers, apart from HTTP: OSRM's services and the map page's query."""

from dataclasses import asdict
from functools import partial
from typing import Any

from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.positions import location_of
from nasr_jax.routing.results import Route, Status
from nasr_jax.routing.router import Router
from nasr_jax.server.batching import Queues
from nasr_jax.server.drivers import FIXES_PER_SEARCH, DriverService, is_long
from nasr_jax.server.match import MatchService
from nasr_jax.server.osrm_requests import (
    MAX_NEAREST,
    LonLat,
    NearestOptions,
    RouteOptions,
)
from nasr_jax.server.osrm_routes import Junctions, RouteWriter
from nasr_jax.server.refusal import RefusalError
from nasr_jax.server.scenes import leaving_with, reasons_of, scene_of
from nasr_jax.server.table import TableService
from nasr_jax.server.waypoints import Waypoints

# A route's legs are searched one after another, so one with more would hold up the rest of its batch.
_MOST_BATCHED_LEGS = 8
# A departure is found by trying several, each with its own searches.
_USUAL_TRIES = 3


class Services:
    """A router behind the queues. They are cheap to make."""

    def __init__(self, router: Router, junctions: Junctions, queues: Queues) -> None:
        self._router, self._network = router, router.dataset.network
        self._junctions, self._queues, self._waypoints = junctions, queues, Waypoints(router)
        self.matching = MatchService(router, junctions, self._waypoints, queues.traces)
        self.tables = TableService(router, self._waypoints, queues.tables)
        self.drivers = DriverService(router, junctions, self._waypoints, queues)

    def nearest(self, points: list[LonLat], options: NearestOptions) -> dict[str, Any]:
        """OSRM's nearest service."""
        if len(points) != 1:
            raise RefusalError("InvalidOptions", "The nearest service takes one coordinate.")
        if options.number > MAX_NEAREST:
            raise RefusalError("TooBig", f"number is too large. Ask for at most {MAX_NEAREST}.")
        (asked,) = options.places(points, self._router.settings.snap_radius_m)
        found = self._router.places.nearest(asked, options.number)
        if not found:
            raise self._waypoints.no_segment(0, points[0], asked)
        waypoints = [
            self._waypoints.write(position.edge, location_of(self._network, position), points[0], options)
            | {"nodes": self._network.node_ids[self._network.nodes_along([position.edge])].tolist()}
            for position in found
        ]
        return options.answer(waypoints=waypoints)

    async def route(self, profile: str, points: list[LonLat], options: RouteOptions) -> dict[str, Any]:
        """OSRM's route service."""
        fixes = options.fixes(self._router.dataset.timezone)
        if (
            fixes
        ):  # the latest stands for the first coordinate, which may be left out if just one other follows
            points = [fixes[-1][1::-1], *(points[1:] or points)]
        options.leg_ends(len(points))

        def alone() -> dict[str, Any]:
            query = self._query(points, options, fixes)
            (route,) = self._router.route_many([query])
            return self._written(query, _found(route), profile, points, options)

        if len(points) - 1 > _MOST_BATCHED_LEGS or is_long([fix[1::-1] for fix in fixes]):
            return await self._queues.long_routes.do(alone)
        query = self._query(points, options, fixes)
        route = await self._searched(query)
        write = partial(self._written, query, route, profile, points, options)
        return await self._queues.searches.do(write) if options.reasons == "true" else write()

    async def scene(self, points: list[LonLat], options: RouteOptions) -> dict[str, Any]:
        """What the map page draws for a query between two places."""
        options.leg_ends(len(points))
        query = self._query(points, options, [])
        route = await self._searched(query)
        source, destination = options.places(points, self._router.settings.snap_radius_m)
        asked = query | {"source": source, "destination": destination}
        return await self._queues.searches.do(lambda: scene_of(self._router, asked, route).to_dict())

    async def _searched(self, query: dict[str, Any]) -> Route:
        searches = (1 + len(query["via"]) + query["alternatives"]) * (
            _USUAL_TRIES if "arrive_by" in query else 1
        )
        searches += len(query.get("so_far", ())) // FIXES_PER_SEARCH
        return _found(await self._queues.searches.batched(self._router.route_many, query, searches))

    def _written(
        self, query: dict[str, Any], route: Route, profile: str, points: list[LonLat], options: RouteOptions
    ) -> dict[str, Any]:
        leg_ends, locations = options.leg_ends(len(points)), route.waypoints
        writer = RouteWriter(self._router, self._junctions, options, profile)
        routes = []
        for each in (route, *route.alternatives):
            routes.append(writer.write_found(each, leg_ends))
            if options.reasons == "true":
                reasons = reasons_of(self._router, leaving_with(query, route), each)
                routes[-1]["reasons"] = list(map(asdict, reasons))
        waypoints = [
            self._waypoints.write(_edge_at(route, stop), locations[stop][::-1], points[stop], options)
            for stop in leg_ends
        ]
        return options.answer(waypoints=waypoints) | {"routes": routes}

    def _query(
        self, points: list[LonLat], options: RouteOptions, fixes: list[tuple[float, float, float]]
    ) -> dict[str, Any]:
        timing = options.timing(self._router.dataset.timezone)
        if fixes and not (options.departure or options.arrive_by):
            timing = {"departure": fixes[-1][2]}
        places = options.places(points, self._router.settings.snap_radius_m)
        source, *via, destination = (
            self._waypoints.snap(
                number, points[number], asked, options, "destination" if number else "source"
            )
            for number, asked in enumerate(places)
        )
        return {
            **({"so_far": fixes} if fixes else {"source": source}),
            "destination": destination,
            "via": via,
            "avoid": options.avoided(),
            **timing,
            "user": options.user or None,
            "alternatives": options.alternative_count(len(points)),
            "continue_straight": {"true": True, "false": False}.get(options.continue_straight),
        }


def _found(route: Route) -> Route:
    if not route.found:
        raise RefusalError("NoRoute" if route.status == Status.NO_ROUTE else "InvalidValue", route.message)
    return route


def _edge_at(route: Route, stop: int) -> int:
    """The edge by which a route leaves a stop, or else the one by which it came."""
    after = (leg.path.edges[0] for leg in route.legs[stop:] if len(leg.length_m))
    return int(next(after, route.edges[-1] if len(route.edges) else NO_EDGE))
