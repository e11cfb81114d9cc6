"""What the server answers, apart from HTTP: OSRM's services and the map page's query."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from nasr_jax.output import polyline
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.positions import location_of
from nasr_jax.routing.results import Route, Status
from nasr_jax.routing.router import Router
from nasr_jax.server.batching import Batcher
from nasr_jax.server.drivers import DriverService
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
from nasr_jax.server.worker import Worker

# A route's legs are searched one after another, so one with more would hold up the rest of its batch.
_MOST_BATCHED_LEGS = 8


class Services:
    """A warm router behind a queue."""

    def __init__(self, router: Router, max_load: int) -> None:
        self._router, self._network = router, router.dataset.network
        self._junctions = Junctions(self._network)
        self._waypoints = Waypoints(router)
        self.matching = MatchService(router, self._junctions, self._waypoints)
        self.tables = TableService(router, self._waypoints)
        self._long_routes = Worker("long routes")
        self.batcher = Batcher(router, max_load)
        self.drivers = DriverService(
            router, self._junctions, self._waypoints, self.batcher, self._long_routes
        )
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
            raise self._waypoints.no_segment(0, points[0], asked)
        waypoints = [
            self._waypoints.write(position.edge, location_of(self._network, position), points[0], options)
            | {"nodes": self._network.node_ids[self._network.nodes_along([position.edge])].tolist()}
            for position in found
        ]
        return options.answer(waypoints=waypoints)

    async def route(self, profile: str, points: list[LonLat], options: RouteOptions) -> dict[str, Any]:
        """OSRM's route service."""
        options.leg_ends(len(points))

        def alone() -> dict[str, Any]:
            query = self._query(points, options)
            (route,) = self._router.route_many([query])
            return self._written(query, _found(route), profile, points, options)

        if len(points) - 1 > _MOST_BATCHED_LEGS:
            return await self._long_routes.do(alone)
        query = self._query(points, options)
        route = _found(await self.batcher.route(query))
        write = partial(self._written, query, route, profile, points, options)
        return await self.batcher.do(write) if options.reasons == "true" else write()

    async def scene(self, points: list[LonLat], options: RouteOptions) -> dict[str, Any]:
        """What the map page draws for a query between two places."""
        options.leg_ends(len(points))
        query = self._query(points, options)
        route = _found(await self.batcher.route(query))
        source, destination = options.places(points, self._router.settings.snap_radius_m)
        asked = query | {"source": source, "destination": destination}
        return await self.batcher.do(lambda: scene_of(self._router, asked, route).to_dict())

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

    def _query(self, points: list[LonLat], options: RouteOptions) -> dict[str, Any]:
        timing = options.timing(self._router.dataset.timezone)
        places = options.places(points, self._router.settings.snap_radius_m)
        source, *via, destination = (
            self._waypoints.snap(
                number, points[number], asked, options, "destination" if number else "source"
            )
            for number, asked in enumerate(places)
        )
        return {
            "source": source,
            "destination": destination,
            "via": via,
            **timing,
            "user": options.user or None,
            "alternatives": options.alternative_count(len(points)),
            "continue_straight": {"true": True, "false": False}.get(options.continue_straight),
        }

    def _warm_up(self) -> None:
        network = self._network
        self._router.warm_up()
        self.drivers.warm_up()
        self._router.shortest_path(*network.node_ids[network.nodes_along([0])].tolist())
        polyline.simplified(np.zeros((2, 2)), 1.0)


def _found(route: Route) -> Route:
    if not route.found:
        raise RefusalError("NoRoute" if route.status == Status.NO_ROUTE else "InvalidValue", route.message)
    return route


def _edge_at(route: Route, stop: int) -> int:
    """The edge by which a route leaves a stop, or else the one by which it came."""
    after = (leg.path.edges[0] for leg in route.legs[stop:] if len(leg.length_m))
    return int(next(after, route.edges[-1] if len(route.edges) else NO_EDGE))
