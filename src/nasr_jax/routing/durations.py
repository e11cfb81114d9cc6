"""How long routes take, by the best that a run has: its model, each road's average, or speed limits."""

from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.trips import Trips, week_hours
from nasr_jax.guide.guide import NO_USER
from nasr_jax.model.travel_time import Drives
from nasr_jax.roads import ragged
from nasr_jax.roads.conditions import USUAL, Conditions
from nasr_jax.roads.positions import RoadPath
from nasr_jax.routing.drivers import Context
from nasr_jax.routing.results import RouteLeg
from nasr_jax.routing.timing import WEEK_HOURS, layers_of, tables_of, time_routes
from nasr_jax.runs.run import Run

_Routes = tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.float64]]
"""Offsets, edges, and the share of each edge that is driven."""


class Timed(NamedTuple):
    """The times of some routes."""

    step_s: NDArray[np.float64]  # [steps], which add up to each route's median
    total_s: NDArray[np.float64]  # [routes]
    range_s: NDArray[np.float64] | None  # [routes, 2]: the 10th and the 90th percentile


class Durations:
    """Times routes for one run.

    Attributes:
        basis: "model", "averages" or "speed_limits".
    """

    def __init__(self, run: Run, *, smooth: bool = False) -> None:
        """An hour's times hold at its middle. With `smooth`, they blend into the next hour's."""
        self._smooth, self._dataset, model = smooth, run.dataset, run.load_times()
        self._zone, self._has_ferries = ZoneInfo(run.dataset.timezone), run.dataset.network.is_ferry.any()
        self.basis = "model" if model else "averages" if run.dataset.has_times else "speed_limits"
        if model:
            roads, params = model
            self._tables = tables_of(roads, params["factors"])
            self._layers = {False: layers_of(params["driven"]), True: layers_of(params["door"])}

    def of_drives(
        self,
        drives: Drives,
        *,
        door_to_door: bool,
        speeds: NDArray[np.float32] | None = None,
        week_hour: NDArray[np.float64] | None = None,
    ) -> Timed:
        """Door to door includes the waits at the ends, and the doubt whether this route is taken."""
        hours = 24 * drives.weekday + drives.hour if week_hour is None else self._blending(week_hour)
        about = np.stack([drives.user, hours, drives.moving], 1, dtype=float)
        return self._timed(drives[:3], about, Conditions(speeds=speeds), door_to_door)

    def of_trips(self, trips: Trips, today: Conditions = USUAL, *, midway: bool = False) -> Timed:
        """Along their own routes. With `midway` they are parts of longer trips, and times are means."""
        user = np.where((trips.user >= 0) & (trips.user < len(self._dataset.users)), trips.user, NO_USER)
        hours = self._blending(week_hours(trips.departure, self._dataset.timezone))
        about = np.stack([user, hours, np.zeros(len(trips))], 1)
        return self._timed(
            (trips.offsets, trips.edges, np.ones(len(trips.edges))), about, today, False, midway
        )

    def of_paths(
        self,
        offsets: NDArray[np.int64],
        paths: RoadPath,
        context: Context,
        *,
        door_to_door: bool,
        moving: bool = False,
    ) -> Timed:
        """Paths that are laid end to end, all of one driver and departure."""
        # A driver who was added by `with_history` has no pace of their own.
        user = context.driver.number if context.driver.number < len(self._dataset.users) else NO_USER
        conditions = context.conditions
        hours: float = 24 * conditions.weekday + conditions.hour
        if self._smooth:
            local = datetime.fromtimestamp(conditions.moment_s or 0, self._zone)
            hours = self._blending(
                24 * local.weekday() + local.hour + local.minute / 60 + local.second / 3600
            )
        about = np.array([[user, hours, moving]], float)
        return self._timed((offsets, paths.edges, paths.driven), about, conditions, door_to_door)

    def of_leg(self, leg: RouteLeg, context: Context, *, moving: bool = False) -> RouteLeg:
        """A leg with its times from door to door."""
        if not len(leg.length_m):
            return leg._replace(range_s=(0.0, 0.0) if self.basis == "model" else None)
        timed = self.of_paths(
            np.array([0, len(leg.length_m)]), leg.path, context, door_to_door=True, moving=moving
        )
        range_s = None if timed.range_s is None else tuple(timed.range_s[0].tolist())
        return leg._replace(duration_s=timed.step_s, range_s=range_s)

    def _blending(self, week_hour: Any) -> Any:
        """The hour of the week whose times hold. Its fraction is the weight of the next hour's."""
        return (week_hour - 0.5) % WEEK_HOURS if self._smooth else week_hour // 1

    def _timed(
        self,
        routes: _Routes,
        about: NDArray[np.float64],
        today: Conditions,
        door_to_door: bool,
        midway: bool = False,
    ) -> Timed:
        """`about` is as `time_routes` takes it."""
        offsets, edges, driven = routes
        routes = (offsets, np.ascontiguousarray(edges, np.int32), np.ascontiguousarray(driven, float))
        speed = np.ones(len(edges)) if today.speeds is None else today.speeds[edges].astype(float)
        if today.paces is not None:
            user = about[:, 0].astype(int)
            speed *= _by_step(np.where(user == NO_USER, 1, today.paces[user]), offsets)
        if self.basis != "model":
            step_s = self._average_s(routes, about) / speed
            return Timed(step_s, np.add.reduceat(step_s, offsets[:-1]), None)
        step_s, seconds = time_routes(self._tables, self._layers[door_to_door], routes, about, speed, midway)
        if self._has_ferries and (afloat := self._tables.is_ferry[edges]).any():
            # A ferry keeps its timetable whatever the traffic.
            afloat_s = afloat * self._average_s(routes, about)
            step_s += afloat_s
            seconds += np.add.reduceat(afloat_s, offsets[:-1])[:, None]
        return Timed(step_s, seconds[:, 1], seconds[:, ::2])

    def _average_s(self, routes: _Routes, about: NDArray[np.float64]) -> NDArray[np.float64]:
        (offsets, edges, driven), along = routes, self._dataset.travel_times.along
        earlier, later = np.divmod(_by_step(about[:, 1], offsets), 1)
        hour = earlier.astype(int)
        return np.asarray(
            driven * (along(edges, hour % 24) * (1 - later) + along(edges, (hour + 1) % 24) * later)
        )


def _by_step(values: NDArray[Any], offsets: NDArray[np.int64]) -> NDArray[Any]:
    """A value for each route, or one for all, so that it broadcasts over their steps."""
    return values if len(values) == 1 else values[ragged.owners(offsets)]
