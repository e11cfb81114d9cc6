"""OSRM's table service."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from nasr_jax.roads.geometry import haversine_m
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.positions import location_of
from nasr_jax.routing.places import SnappedPlace, Waypoint
from nasr_jax.routing.router import Router
from nasr_jax.server.batching import Queue
from nasr_jax.server.osrm_requests import AvoidingOptions, LonLat
from nasr_jax.server.refusal import RefusalError
from nasr_jax.server.waypoints import Waypoints

MAX_PLACES, MAX_CELLS = 1000, 40_000

# A table whose client has gone is given up after at most this many more searches.
_ROWS_AT_ONCE = 25
_INDICES = "^(all|[0-9]{1,9}(;[0-9]{1,9})*)$"


class TableOptions(AvoidingOptions):
    """The table service's."""

    sources: str = Field("all", pattern=_INDICES, description="all, or indices of coordinates such as 0;2.")
    destinations: str = Field(
        "all", pattern=_INDICES, description="all, or indices of coordinates such as 1;3."
    )
    annotations: Literal["duration", "distance", "duration,distance", "distance,duration"] = Field(
        "duration", description="Which tables to give."
    )
    fallback_speed: float = Field(
        0, ge=1e-3, le=1e6, description="In metres a second: where there is no route, go as the crow flies."
    )
    fallback_coordinate: Literal["input", "snapped"] = Field(
        "input", description="Where the crow flies between."
    )
    scale_factor: float = Field(1, gt=0, le=1e6, description="Multiplies the durations.")

    def indices(self, count: int) -> tuple[list[int], list[int]]:
        """The coordinates that are sources, and those that are destinations."""
        sources, destinations = (
            list(range(count) if text == "all" else map(int, text.split(";")))
            for text in (self.sources, self.destinations)
        )
        if max(sources + destinations) >= count:
            raise RefusalError(
                "InvalidOptions", f"sources and destinations must be indices from 0 to {count - 1}."
            )
        if len(sources) * len(destinations) > MAX_CELLS or max(len(sources), len(destinations)) > MAX_PLACES:
            limits = f"at most {MAX_CELLS:,} cells, and {MAX_PLACES:,} rows or columns"
            raise RefusalError(
                "TooBig", f"The table is {len(sources)} by {len(destinations)}. Ask for {limits}."
            )
        return sources, destinations


class TableService:
    """Fills tables on a thread of its own."""

    def __init__(self, router: Router, waypoints: Waypoints, queue: Queue) -> None:
        self._router, self._waypoints, self._queue = router, waypoints, queue

    async def table(self, points: list[LonLat], options: TableOptions) -> dict[str, Any]:
        """The answer, or at once a refusal."""
        if not points:
            raise RefusalError("InvalidOptions", "A table needs coordinates: lon,lat;lon,lat.")
        indices = options.indices(len(points))
        places = options.places(points, self._router.settings.snap_radius_m)
        return await self._queue.do(lambda: self._answer(points, places, indices, options))

    def _answer(
        self,
        points: list[LonLat],
        places: list[Waypoint],
        indices: tuple[list[int], list[int]],
        options: TableOptions,
    ) -> dict[str, Any]:
        stops: list[list[Any]] = [
            [self._waypoints.snap(at, points[at], places[at], options, role) for at in chosen]
            for chosen, role in zip(indices, ("source", "destination"), strict=True)
        ]
        moment_s = options.moment_s(self._router.dataset.timezone)
        asked: dict[str, Any] = {
            "departure": moment_s,
            "user": options.user or None,
            "avoid": options.avoided(),
        }
        parts = []
        for first_row in range(0, len(stops[0]), _ROWS_AT_ONCE):
            self._queue.stop_if_abandoned()
            parts.append(
                self._router.table(stops[0][first_row : first_row + _ROWS_AT_ONCE], stops[1], **asked)
            )
        duration_s, length_m = map(np.concatenate, zip(*parts, strict=True))
        sources, destinations = (
            [self._waypoint(stop, points[at], options) for stop, at in zip(side, chosen, strict=True)]
            for side, chosen in zip(stops, indices, strict=True)
        )
        answer = options.answer(sources=sources, destinations=destinations)
        if options.fallback_speed:
            first, second = (np.array(points)[chosen] for chosen in indices)
            if options.fallback_coordinate == "snapped":
                first, second = (
                    np.array([each["location"] for each in side]) for side in (sources, destinations)
                )
            row, column = np.nonzero(np.isnan(length_m))
            length_m[row, column] = haversine_m(*first[row].T, *second[column].T)
            duration_s[row, column] = length_m[row, column] / options.fallback_speed
            answer["fallback_speed_cells"] = np.stack([row, column], 1).tolist()
        tables = {"duration": options.scale_factor * duration_s, "distance": length_m}
        return answer | {f"{name}s": _cells(tables[name]) for name in options.annotations.split(",")}

    def _waypoint(self, stop: SnappedPlace, point: LonLat, options: TableOptions) -> dict[str, Any]:
        network = self._router.dataset.network
        if stop.choices:
            position = stop.choices[0].position
            return self._waypoints.write(position.edge, location_of(network, position), point, options)
        leaving = range(*network.out_offsets[stop.node : stop.node + 2])
        junction = float(network.lon[stop.node]), float(network.lat[stop.node])
        return self._waypoints.write(leaving[0] if leaving else NO_EDGE, junction, point, options)


def _cells(figures: NDArray[np.float64]) -> Any:
    cells = figures.round(1).astype(object)
    cells[np.isnan(figures)] = None
    return cells.tolist()
