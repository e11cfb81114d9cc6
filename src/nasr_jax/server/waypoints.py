"""From a request's coordinates to stops on the roads, and back to OSRM's waypoints."""

from typing import Any

from nasr_jax.errors import QueryError
from nasr_jax.roads.geometry import haversine_m
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.routing.places import NoSuchHeadingError, SnappedPlace, Waypoint
from nasr_jax.routing.router import Router
from nasr_jax.server.osrm_requests import LonLat, Options, out_of_range
from nasr_jax.server.refusal import RefusalError


class Waypoints:
    """On one router's network.

    Attributes:
        whereabouts: A sentence for errors that says where the network is.
    """

    def __init__(self, router: Router) -> None:
        self._router, self._network = router, router.dataset.network
        plane = self._network.plane
        self.whereabouts = f"The network lies around {plane.lon:.4f},{plane.lat:.4f}."

    def snap(self, number: int, point: LonLat, asked: Waypoint, options: Options, role: str) -> SnappedPlace:
        """Where coordinate `number` is, as a "source" or a "destination"."""
        try:
            stop = self._router.places.stop(asked, role)
        except NoSuchHeadingError:
            message = f"No road near coordinate {number} has the bearing {asked.heading:g}. Widen its range."
            raise RefusalError("NoSegment", message) from None
        except QueryError:
            raise self.no_segment(number, point, asked) from None
        return stop._replace(asked=None) if options.snapping == "any" else stop

    def no_segment(self, number: int, point: LonLat, asked: Waypoint) -> RefusalError:
        """The error for a coordinate that has no road."""
        (lon, lat), remedy = point, self.whereabouts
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

    def write(self, edge: int, location: LonLat, point: LonLat, options: Options) -> dict[str, Any]:
        """OSRM's waypoint object."""
        return {
            **({"hint": ""} if options.generate_hints == "true" else {}),
            "name": "" if edge == NO_EDGE else self._network.street_name(edge),
            "location": [round(degrees, 6) for degrees in location],
            "distance": round(float(haversine_m(*point, *location)), 2),
        }
