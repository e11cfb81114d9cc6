"""How long routes take, by the best that a run has: its model, each road's average, or speed limits."""

from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from nasr_jax.guide.guide import NO_USER
from nasr_jax.model.travel_time import Drives, describe_drives, log_quantiles
from nasr_jax.roads import ragged
from nasr_jax.roads.positions import RoadPath
from nasr_jax.routing.drivers import Context
from nasr_jax.routing.results import RouteLeg
from nasr_jax.runs.run import Run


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
        self._smooth = smooth
        self._dataset, self._model = run.dataset, run.load_times()
        self.basis = "model" if self._model else "averages" if run.dataset.has_times else "speed_limits"

    def of_drives(
        self,
        drives: Drives,
        *,
        door_to_door: bool,
        speeds: NDArray[np.float32] | None = None,
        week_hour: NDArray[np.float64] | None = None,
    ) -> Timed:
        """Door to door includes the waits at the ends, and the doubt whether this route is taken.

        An hour's times hold at its middle. With each drive's `week_hour`, they blend into the next hour's.
        """
        if week_hour is None or not self._smooth:
            return self._at_hours(drives, door_to_door, speeds)
        (offsets, edges, driven, user, _, _, moving), (earlier, share) = drives, np.divmod(week_hour - 0.5, 1)
        weekday, hour = np.divmod(np.append(earlier, earlier + 1).astype(int) % (7 * 24), 24)
        edges, driven, user, moving = map(_twice, (edges, driven, user, moving))
        twice = Drives(
            np.append(offsets, offsets[-1] + offsets[1:]), edges, driven, user, weekday, hour, moving
        )
        step_s, total_s, range_s = self._at_hours(twice, door_to_door, speeds)

        def blended(both: NDArray[np.float64], later: NDArray[np.float64]) -> NDArray[np.float64]:
            return both[: len(later)] * (1 - later) + both[len(later) :] * later

        range_s = None if range_s is None else blended(range_s, share[:, None])
        return Timed(blended(step_s, share.repeat(np.diff(offsets))), blended(total_s, share), range_s)

    def _at_hours(self, drives: Drives, door_to_door: bool, speeds: NDArray[np.float32] | None) -> Timed:
        route, starts = ragged.owners(drives.offsets), drives.offsets[:-1]
        average_s = drives.driven * self._dataset.travel_times.along(drives.edges, drives.hour[route])
        speed = 1 if speeds is None else speeds[drives.edges]
        if self._model is None:
            return Timed(average_s / speed, np.add.reduceat(average_s / speed, starts), None)
        # A ferry keeps its timetable whatever the traffic.
        by_road = ~self._dataset.network.is_ferry[drives.edges]
        afloat_s = ~by_road * average_s
        roads, params = self._model
        step_s, features = describe_drives(roads, params["factors"], drives)
        layers = params["door" if door_to_door else "driven"]
        ratios = np.exp(log_quantiles(layers["scaling"], layers["weights"], features) - features[:, :1])
        step_s = by_road * step_s / speed
        seconds = (
            np.add.reduceat(step_s, starts)[:, None] * ratios + np.add.reduceat(afloat_s, starts)[:, None]
        )
        return Timed(step_s * ratios[route, 1] + afloat_s, seconds[:, 1], seconds[:, ::2])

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
        about = (
            np.full(len(offsets) - 1, value) for value in (user, conditions.weekday, conditions.hour, moving)
        )
        local = datetime.fromtimestamp(conditions.moment_s or 0, ZoneInfo(self._dataset.timezone))
        week_hour = np.full(
            len(offsets) - 1, 24 * local.weekday() + local.hour + local.minute / 60 + local.second / 3600
        )
        drives = Drives(offsets, paths.edges, paths.driven, *about)
        return self.of_drives(
            drives, door_to_door=door_to_door, speeds=conditions.speeds, week_hour=week_hour
        )

    def of_leg(self, leg: RouteLeg, context: Context, *, moving: bool = False) -> RouteLeg:
        """A leg with its times from door to door."""
        if not len(leg.length_m):
            return leg._replace(range_s=self._model and (0.0, 0.0))
        timed = self.of_paths(
            np.array([0, len(leg.length_m)]), leg.path, context, door_to_door=True, moving=moving
        )
        range_s = None if timed.range_s is None else tuple(timed.range_s[0].tolist())
        return leg._replace(duration_s=timed.step_s, range_s=range_s)


def _twice(values: Any) -> NDArray[Any]:
    return np.concatenate([values, values])
