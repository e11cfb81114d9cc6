"""OSRM's match service."""

import re
import time
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from nasr_jax.datasets.trips import local_time
from nasr_jax.files.values import shown
from nasr_jax.roads import ragged
from nasr_jax.roads.network import NO_NODE
from nasr_jax.routing.measuring import measured_leg, route_along
from nasr_jax.routing.router import Router
from nasr_jax.server.batching import Queue
from nasr_jax.server.osrm_requests import Flag, LonLat, PathOptions, out_of_range
from nasr_jax.server.osrm_routes import Junctions, RouteWriter
from nasr_jax.server.refusal import RefusalError
from nasr_jax.server.waypoints import Waypoints
from nasr_jax.traces.key_fixes import Traces
from nasr_jax.traces.matched import follow
from nasr_jax.traces.pieces import Stretch, legal_stretches
from nasr_jax.traces.settings import WHOLE_TRIPS

MAX_FIXES = 500

# Roads have a width, and a fix that is worse than the upper bound says little of any.
_ERROR_RANGE_M = (5.0, 100.0)
_UNTIMED_M_PER_S = 10.0
_MAX_TIMESTAMP = 2**32 - 1


class MatchOptions(PathOptions):
    """The match service's."""

    radiuses: str = Field("", description="For each coordinate: its GPS error in metres, or empty for 10.")
    bearings: str = Field("", description="Only empty ones: the order of the fixes gives the direction.")
    approaches: str = Field("", description="Only empty ones, or unrestricted.")
    timestamps: str = Field("", description="For each coordinate: whole Unix seconds, in order of time.")
    gaps: Literal["split", "ignore"] = Field(
        "split", description=f"Whether over {WHOLE_TRIPS.max_gap_s:g} s without a fix start a new matching."
    )
    tidy: Flag = Field("false", description="Changes nothing: dense and standing fixes are always thinned.")

    def errors_m(self, points: list[LonLat]) -> NDArray[np.float64]:
        """Each fix's GPS error, or NaN."""
        places = self.places(points, np.nan)
        if any(place.heading is not None or place.approach != "unrestricted" for place in places):
            raise RefusalError(
                "InvalidOptions", "The match service takes no bearings or approaches. Leave them out."
            )
        return np.asarray(np.array([place.radius_m for place in places], float).clip(*_ERROR_RANGE_M))

    def times_s(self, count: int) -> NDArray[np.float64]:
        """The timestamps, which must have been given."""
        texts = self._elements("timestamps", count)
        for text in texts:
            if not re.fullmatch("[0-9]{1,10}", text) or int(text) > _MAX_TIMESTAMP:
                raise RefusalError("InvalidQuery", f"timestamps has {shown(text)}. Give whole Unix seconds.")
        times_s = np.array(texts, float)
        if len(early := np.flatnonzero(np.diff(times_s) < 0)):
            message = (
                f"Timestamp {early[0] + 1} is earlier than the one before. Sort the coordinates by time."
            )
            raise RefusalError("InvalidValue", message)
        return times_s


class MatchService:
    """Matches on a thread of its own, so that a long trace holds up no route."""

    def __init__(self, router: Router, junctions: Junctions, waypoints: Waypoints, queue: Queue) -> None:
        self._dataset, self._matcher, self._junctions = router.dataset, router.matcher, junctions
        self._router, self._waypoints, self._queue = router, waypoints, queue

    async def match(self, profile: str, points: list[LonLat], options: MatchOptions) -> dict[str, Any]:
        """The answer, or at once a refusal."""
        options.leg_ends(len(points))
        traces = self._traces(points, options)
        return await self._queue.do(lambda: self._answer(profile, points, traces, options))

    def _traces(self, points: list[LonLat], options: MatchOptions) -> Traces:
        lon, lat = np.array(points).T
        if (np.abs(lat) > 90).any():
            raise out_of_range(int((np.abs(lat) > 90).argmax()))
        xy, starts = self._dataset.network.plane.project(lon, lat), np.zeros(1, np.int64)
        if options.timestamps:
            time_s = options.times_s(len(points))
            if options.gaps == "split":
                starts = np.flatnonzero(np.diff(time_s, prepend=-np.inf) > WHOLE_TRIPS.max_gap_s)
        else:
            time_s = (
                time.time() + np.append(0, np.cumsum(np.hypot(*np.diff(xy, axis=0).T))) / _UNTIMED_M_PER_S
            )
        return Traces(np.append(starts, len(points)), xy, time_s, options.errors_m(points))

    def _answer(
        self, profile: str, points: list[LonLat], traces: Traces, options: MatchOptions
    ) -> dict[str, Any]:
        followed, count = follow(self._matcher, traces), len(traces.time_s)
        stretches = [stretch for stretch in legal_stretches(followed.pieces) if len(stretch.fixes) > 1]
        if not stretches:
            remedy = f"Give lon,lat in the order driven. {self._waypoints.whereabouts}"
            raise RefusalError("NoMatch", f"No legal road joins two of the coordinates. {remedy}")
        chosen = options.leg_ends(count)
        if options.waypoints and not np.isin(chosen, stretches[0].fixes).all():
            raise RefusalError(
                "NoMatch", "The waypoints do not all lie on one matching. Leave the option out."
            )
        tracepoints: list[dict[str, Any] | None] = [None] * count
        matchings, writer = [], RouteWriter(self._router, self._junctions, options, profile)
        for number, stretch in enumerate(stretches):
            stops = np.flatnonzero(np.isin(stretch.fixes, chosen)).tolist()
            trace = ragged.owners(traces.offsets)[stretch.fixes[0]]
            route = self._matching(stretch, stops, traces.time_s[stretch.fixes[0]], writer)
            matchings.append(route | {"confidence": round(float(followed.measures.confidence[trace]), 3)})
            waypoint = {stop: index for index, stop in enumerate(stops)}
            for index, fix in enumerate(stretch.fixes.tolist()):
                edge, location = followed.located.edge[fix], followed.located.lonlat[fix].tolist()
                tracepoints[fix] = self._waypoints.write(edge, location, points[fix], options) | {
                    "alternatives_count": int(followed.pieces.fixes["rivals"][fix]),
                    "matchings_index": number,
                    "waypoint_index": waypoint.get(index),
                }
        return options.answer(tracepoints=tracepoints) | {"matchings": matchings}

    def _matching(
        self, stretch: Stretch, stops: list[int], start_s: float, writer: RouteWriter
    ) -> dict[str, Any]:
        dataset = self._dataset
        hour = int(local_time([start_s], dataset.timezone)[1][0])
        legs = [measured_leg(dataset, stretch.between(*ends), NO_NODE, hour) for ends in pairwise(stops)]
        return writer.write(route_along(legs), list(range(len(stops))))
