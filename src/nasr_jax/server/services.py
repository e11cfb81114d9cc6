"""What the server answers, apart from HTTP: OSRM's two services and the map page's query."""

import re
import time
from typing import Any

import numpy as np

from nasr_jax.errors import InputError
from nasr_jax.files.times import parse_time
from nasr_jax.output import polyline
from nasr_jax.output.scene import Scene
from nasr_jax.roads import ragged
from nasr_jax.roads.geometry import haversine_m
from nasr_jax.search.results import Route, Status
from nasr_jax.search.router import Router
from nasr_jax.server.batching import Batcher
from nasr_jax.server.nearest import RoadFinder
from nasr_jax.server.osrm_requests import (
    MAX_NEAREST,
    LonLat,
    NearestOptions,
    Options,
    RouteOptions,
    out_of_range,
)
from nasr_jax.server.osrm_routes import Junctions, RouteWriter, location_of
from nasr_jax.server.refusal import RefusalError

_MAX_DEPARTURE_LENGTH = 100


class Services:
    """A warm router behind a queue."""

    def __init__(self, router: Router, max_load: int) -> None:
        self._router, self._network = router, router.dataset.network
        self._roads, self._junctions = RoadFinder(self._network), Junctions(self._network)
        self.batcher = Batcher(router, max_load)
        self.batcher.on_worker(self._warm_up)

    def nearest(self, points: list[LonLat], options: NearestOptions) -> dict[str, Any]:
        """OSRM's nearest service."""
        if len(points) != 1:
            raise RefusalError("InvalidOptions", "The nearest service takes one coordinate.")
        if options.number > MAX_NEAREST:
            raise RefusalError("TooBig", f"number is too large. Ask for at most {MAX_NEAREST}.")
        (radius_m,) = options.radiuses_m(1, self._router.settings.snap_radius_m)
        found = self._roads.nearest(*points[0], radius_m=radius_m, count=options.number)
        if not found or abs(points[0][1]) > 90:
            raise self._no_segment(0, points[0], radius_m)
        waypoints = [
            {
                "name": self._network.street_name(point.edge),
                "location": [round(point.lon, 6), round(point.lat, 6)],
                "distance": round(point.distance_m, 2),
                "nodes": self._network.node_ids[self._network.nodes_along([point.edge])].tolist(),
            }
            for point in found
        ]
        return _answer(waypoints, options)

    async def route(self, profile: str, points: list[LonLat], options: RouteOptions) -> dict[str, Any]:
        """OSRM's route service."""
        leg_ends = options.leg_ends(len(points))
        route = await self._search(points, options, self._moment(options.departure))
        mode = "cycling" if profile in ("bike", "bicycle", "cycling") else "driving"
        routes = [
            RouteWriter(self._network, self._junctions, each, options, mode).write(leg_ends)
            for each in (route, *route.alternatives)
        ]
        positions = ragged.offsets_of(route.leg_sizes)
        waypoints = [self._waypoint(route, positions[stop], points[stop]) for stop in leg_ends]
        return _answer(waypoints, options) | {"routes": routes}

    async def scene(self, points: list[LonLat], options: RouteOptions) -> dict[str, Any]:
        """What the map page draws for a query."""
        options.leg_ends(len(points))
        moment = self._moment(options.departure)
        route = await self._search(points, options, moment)
        shortest = self._router.shortest_path(route.nodes[0], route.nodes[-1]) if len(points) == 2 else None
        return Scene.of(self._router.dataset, route, shortest, options.user, moment).to_dict()

    async def _search(self, points: list[LonLat], options: RouteOptions, moment: float) -> Route:
        radiuses_m = options.radiuses_m(len(points), self._router.settings.snap_radius_m)
        keys = {
            "departure": moment,
            "user": options.user or None,
            "alternatives": options.alternative_count(len(points)),
        }

        async def between(nodes: list[int]) -> Route:
            source, *via, destination = self._network.node_ids[nodes].tolist()
            return await self.batcher.route(
                {"source": source, "destination": destination, "via": via, **keys}
            )

        nodes = list(map(self._snap, range(len(points)), points, radiuses_m))
        route = await between(nodes)
        if route.status == Status.NO_ROUTE and options.snapping == "default":
            connected = list(map(self._reconnected, nodes, points, radiuses_m))
            route = route if connected == nodes else await between(connected)
        if not route.found:
            raise RefusalError(
                "NoRoute" if route.status == Status.NO_ROUTE else "InvalidValue", route.message
            )
        return route

    def _snap(self, number: int, point: LonLat, radius_m: float) -> int:
        """The junction at which the router would start, if a road is within the radius."""
        snapper = self._router.places.snapper
        if abs(point[1]) <= 90:
            if found := snapper.junctions(*point, radius_m=radius_m):
                return found[0].node
            # The snapper measures a road to within some metres, which is too coarse for a small radius.
            for road in self._roads.nearest(*point, radius_m=radius_m):
                return int(
                    min(self._network.nodes_along([road.edge]), key=lambda end: self._gap_m(end, point))
                )
        raise self._no_segment(number, point, radius_m)

    def _reconnected(self, node: int, point: LonLat, radius_m: float) -> int:
        found = self._router.places.snapper.junctions(*point, radius_m=radius_m, connected=True)
        return found[0].node if found else node

    def _no_segment(self, number: int, point: LonLat, radius_m: float) -> RefusalError:
        (lon, lat), plane = point, self._network.plane
        remedy = f"The network lies around {plane.lon:.4f},{plane.lat:.4f}."
        if self._router.places.snapper.junctions(lat, lon, radius_m=self._router.settings.snap_radius_m):
            remedy = f"Longitude and latitude seem swapped: try {lat},{lon}."
        elif abs(lat) > 90:
            return out_of_range(number)
        return RefusalError("NoSegment", f"No road is within {radius_m:g} m of coordinate {number}. {remedy}")

    def _gap_m(self, node: int, point: LonLat) -> float:
        return float(haversine_m(*point, self._network.lon[node], self._network.lat[node]))

    def _waypoint(self, route: Route, position: int, point: LonLat) -> dict[str, Any]:
        node = int(self._network.find_nodes(route.nodes[position]))
        edges = route.edges[: position + 1]
        return {
            "name": self._network.street_name(edges[-1]) if len(edges) else "",
            "location": location_of(self._network, node),
            "distance": round(self._gap_m(node, point), 2),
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
        self._reconnected(0, (network.plane.lon, network.plane.lat), 0)
        polyline.simplified(np.zeros((2, 2)), 1.0)


def _answer(waypoints: list[dict[str, Any]], options: Options) -> dict[str, Any]:
    if options.skip_waypoints == "true":
        return {"code": "Ok"}
    hint = {"hint": ""} if options.generate_hints == "true" else {}
    return {"code": "Ok", "waypoints": [waypoint | hint for waypoint in waypoints]}
