"""What the server knows of a driver: where they are going, and their usual places."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from nasr_jax.errors import QueryError
from nasr_jax.files.values import shown
from nasr_jax.roads.geometry import haversine_m
from nasr_jax.routing.predictions import MAX_PREDICTIONS
from nasr_jax.routing.results import Prediction
from nasr_jax.routing.router import Router
from nasr_jax.server.batching import Queues
from nasr_jax.server.osrm_requests import DriverOptions, LonLat, Options, PathOptions, out_of_range, read_time
from nasr_jax.server.osrm_routes import Junctions, RouteWriter
from nasr_jax.server.refusal import RefusalError
from nasr_jax.server.waypoints import Waypoints

MAX_USUAL_PLACES = 100
FIXES_PER_SEARCH = 50

# Fixes that lie far apart take many seconds to match, and would hold up every route.
_LONGEST_QUEUED_M = 100_000


class PredictOptions(PathOptions, DriverOptions):
    """The predict service's."""

    timestamps: str = Field("", description="For each coordinate: Unix seconds or ISO 8601.")
    departure: str = Field("", description="The default is the latest timestamp, or else now.")
    count: int = Field(3, ge=1, description=f"How many destinations, at most {MAX_PREDICTIONS}.")
    waypoints: str = Field("", description="Not for predictions.")

    def times_s(self, count: int, timezone: str) -> list[float]:
        """The timestamps. A single place may come without one."""
        if count > 1 and not self.timestamps:
            raise RefusalError(
                "InvalidOptions", "A trip so far needs timestamps. Give one for each coordinate."
            )
        texts = self._elements("timestamps", count) if self.timestamps else []
        return [read_time(f"Timestamp {number}", text, timezone) for number, text in enumerate(texts)]


class PlacesOptions(BaseModel):
    """The places service's."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    user: str = Field(description="The driver.")
    count: int = Field(10, ge=1, description=f"How many places, at most {MAX_USUAL_PLACES}.")
    token: str = Field("", description=Options.model_fields["token"].description)


class DriverService:
    """Its work waits with the routes, and a long trip so far with the long routes."""

    def __init__(self, router: Router, junctions: Junctions, waypoints: Waypoints, queues: Queues) -> None:
        self._router, self._junctions, self._waypoints, self._queues = router, junctions, waypoints, queues

    async def predict(self, profile: str, points: list[LonLat], options: PredictOptions) -> dict[str, Any]:
        """The likely destinations from one place, or after a trip so far."""
        _check_count(options.count, MAX_PREDICTIONS)
        start = self._start(points, options)
        writer = RouteWriter(self._router, self._junctions, options, profile)

        def answer() -> dict[str, Any]:
            try:
                found = self._router.predict(**start, user=options.user or None, count=options.count)
            except QueryError as error:
                raise RefusalError("InvalidValue", str(error)) from None
            predictions = [written_prediction(each, writer) for each in found]
            elsewhere = max(0.0, 1 - sum(each.probability for each in found))
            return {"code": "Ok", "predictions": predictions, "elsewhere": elsewhere}

        if is_long(points):
            return await self._queues.long_routes.do(answer)
        return await self._queues.searches.do(answer, options.count + len(points) // FIXES_PER_SEARCH)

    async def places(self, options: PlacesOptions) -> dict[str, Any]:
        """The most visited places, with the usual routes among those."""
        _check_count(options.count, MAX_USUAL_PLACES)
        try:
            found = await self._queues.searches.do(lambda: self._router.usual_places(options.user))
        except QueryError:
            message = (
                f"The run has no trips of the user {shown(options.user)}. The map page lists its drivers."
            )
            raise RefusalError("InvalidValue", message) from None
        places = [
            replace(place, routes=[route for route in place.routes if route.to < options.count]).to_dict()
            | {"location": _lonlat(place.location)}
            for place in found[: options.count]
        ]
        return {"code": "Ok", "places": places, "total": len(found)}

    def _start(self, points: list[LonLat], options: PredictOptions) -> dict[str, Any]:
        """The router's arguments that say where and when."""
        timezone = self._router.dataset.timezone
        for name in ("waypoints", *(("radiuses", "bearings", "approaches") if len(points) > 1 else ())):
            if getattr(options, name).strip(";"):
                raise RefusalError("InvalidOptions", f"This prediction takes no {name}. Leave them out.")
        times_s = options.times_s(len(points), timezone)
        latest = max(range(len(times_s)), key=times_s.__getitem__, default=0)
        asked = options.places(points, self._router.settings.snap_radius_m)[latest]
        # An earlier fix may be off the roads, but the routes start at this one.
        here = self._waypoints.snap(latest, points[latest], asked, options, "source")
        departure = times_s[latest] if times_s and not options.departure else options.moment_s(timezone)
        if len(points) == 1:
            return {"source": here, "departure": departure}
        for number, (_, lat) in enumerate(points):
            if abs(lat) > 90:
                raise out_of_range(number)
        fixes = [(lat, lon, time_s) for (lon, lat), time_s in zip(points, times_s, strict=True)]
        return {"so_far": fixes, "departure": departure}


def written_prediction(prediction: Prediction, writer: RouteWriter) -> dict[str, Any]:
    """A destination with the route there, and the time of arrival."""
    rest = {name: value for name, value in prediction.to_dict().items() if name != "destination"}
    route = writer.write_found(prediction.route, [0, 1])
    return {"location": _lonlat(prediction.destination)} | rest | {"route": route}


def is_long(trip: Sequence[Sequence[float]]) -> bool:
    """Whether a trip so far, as (lon, lat), must wait with the long routes."""
    if len(trip) < 2:
        return False
    lon, lat = np.array(trip).T
    return bool(haversine_m(lon[:-1], lat[:-1], lon[1:], lat[1:]).sum() > _LONGEST_QUEUED_M)


def _check_count(count: int, most: int) -> None:
    if count > most:
        raise RefusalError("TooBig", f"count is too large. Ask for at most {most}.")


def _lonlat(latlon: tuple[float, float]) -> list[float]:
    return [round(degrees, 6) for degrees in latlon[::-1]]
