"""The fixes that a match rests on, and the settings that follow from the time between them.

A receiver's error lasts for many seconds. Taken as independent, a fix every second would count one error
ten times, and buy a detour with it. So dense fixes are thinned, and each that stays is averaged with its
neighbours. A receiver that keeps nearer to the roads than most is trusted more.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined, kernel
from nasr_jax.roads import ragged
from nasr_jax.roads.grid import CANDIDATE, SegmentGrid, find_candidates
from nasr_jax.traces.settings import MatchSettings
from nasr_jax.traces.transitions import FIX

# Key fixes are about this far apart. Each is the mean of those within this time, and this span of road.
_SPACING_S = 10.0
_AVERAGED_S = 5.0
_AVERAGED_M = 30.0
# Fixes before and after a U-turn lie together too, and their mean falls short of it. But both sides move.
_ONE_SIDE_M = 20.0
# A fix that lies this far beyond the key fixes on both sides of it is one too. The vehicle turned there.
_DOUBLING_BACK_M = 10.0
# Defaults in metres, at these seconds between fixes.
_INTERVALS_S = (15, 60, 120, 180)
_GPS_ERROR_M = (10, 10, 12, 12)
_SEARCH_RADIUS_M = (60, 80, 100, 100)
_DETOUR_SCALE_M = (20, 55, 110, 110)
# Learned costs spread wider, so that a difference in them says less.
_LEARNED_DETOUR_SCALE_M = (20, 90, 280, 430)
# Roads are looked for at least this many of a fix's own errors around it.
_RADIUS_ERRORS = 4.0
# A trace's own error is this many times the mean distance to the nearest road, which may not be its road.
# A fix that is farther than `_OFF_ROAD_M` says more about the map than about the receiver.
_ERROR_PER_DISTANCE, _OFF_ROAD_M = 1.5, 20.0
# The default counts as this many fixes. No map is true to less than `_LEAST_ERROR_M`.
_DEFAULT_FIXES, _LEAST_ERROR_M = 5, 4.0
# Key fixes that are this many seconds apart still share an error, so each is trusted this many times less.
_SHARED_ERROR_S, _SHARED_ERROR_FACTOR = (10, 30), (2, 1)


@dataclass(frozen=True, eq=False)
class Traces:
    """Runs of fixes, each in order of time."""

    offsets: NDArray[np.int64]  # [traces + 1]
    xy: NDArray[np.float64]  # [fixes, 2], on the network's plane
    time_s: NDArray[np.float64]  # [fixes]
    error_m: NDArray[np.float64] | None = None  # [fixes], as the receiver gave it. NaN where it did not.

    def take(self, traces: NDArray[np.int64]) -> "Traces":
        """The traces at these positions."""
        offsets, fixes = ragged.select(self.offsets, traces)
        error_m = None if self.error_m is None else self.error_m[fixes]
        return Traces(offsets, self.xy[fixes], self.time_s[fixes], error_m)


class KeyFixes(NamedTuple):
    """Some fixes of each trace, always with its first and last."""

    offsets: NDArray[np.int64]  # [traces + 1]
    position: NDArray[np.int64]  # [keys], among all fixes
    fixes: NDArray[np.void]  # [keys] of `FIX`


class AllFixes(NamedTuple):
    """All the fixes, of which the trellis holds only the key ones."""

    xy: NDArray[np.float64]
    time_s: NDArray[np.float64]
    of_key: NDArray[np.int64]  # [keys]
    placed: NDArray[np.void]  # of `PLACED_FIX`


def usual_error_m(settings: MatchSettings) -> float:
    """The GPS error that the settings give, or else the default for dense fixes."""
    return settings.gps_error_m or _GPS_ERROR_M[0]


def key_fixes(
    traces: Traces, settings: MatchSettings, grid: SegmentGrid, *, has_learned_costs: bool
) -> KeyFixes:
    """Thin the traces, and give each fix that stays its settings."""
    position, xy = _thin(traces.offsets, traces.xy, traces.time_s)
    offsets, time_s = np.searchsorted(position, traces.offsets), traces.time_s[position]
    fixes = np.empty(len(position), FIX)
    (fixes["x"], fixes["y"]), fixes["time_s"] = xy.T, time_s
    # The first fix of a trace has no interval before it, and takes the one after.
    trace = ragged.owners(offsets)
    later = np.maximum(np.arange(len(fixes)), offsets[trace] + 1)
    later = np.minimum(later, offsets[trace + 1] - 1)
    interval_s = time_s[later] - time_s[later - 1]
    fixes["gps_error_m"] = settings.gps_error_m or np.interp(interval_s, _INTERVALS_S, _GPS_ERROR_M)
    scales_m = _LEARNED_DETOUR_SCALE_M if has_learned_costs else _DETOUR_SCALE_M
    radius_m = np.interp(interval_s, _INTERVALS_S, _SEARCH_RADIUS_M)
    fixes["search_radius_m"] = settings.search_radius_m or radius_m
    fixes["detour_scale_m"] = settings.detour_scale_m or np.interp(interval_s, _INTERVALS_S, scales_m)
    fixes["spread_m"] = fixes["gps_error_m"]
    if not settings.gps_error_m:
        total_m = _ERROR_PER_DISTANCE * np.bincount(trace, to_nearest_road_m(grid, xy, _OFF_ROAD_M))[trace]
        total_m += _DEFAULT_FIXES * fixes["gps_error_m"]
        spread_m = np.maximum(total_m / (np.diff(offsets)[trace] + _DEFAULT_FIXES), _LEAST_ERROR_M)
        spread_m *= np.interp(interval_s, _SHARED_ERROR_S, _SHARED_ERROR_FACTOR)
        fixes["spread_m"] = np.minimum(spread_m, fixes["gps_error_m"])
    if traces.error_m is not None:
        own_m = traces.error_m[position]
        for name in ("gps_error_m", "spread_m"):
            fixes[name] = np.where(np.isnan(own_m), fixes[name], own_m)
        fixes["search_radius_m"] = np.fmax(fixes["search_radius_m"], _RADIUS_ERRORS * own_m)
    return KeyFixes(offsets, position, fixes)


@kernel
def to_nearest_road_m(grid: SegmentGrid, xy: NDArray[np.float64], most_m: float) -> NDArray[np.float64]:
    """How far each point is from a road, up to `most_m`."""
    distance_m, found = np.full(len(xy), most_m), np.empty(1, CANDIDATE)
    for index in range(len(xy)):
        if find_candidates(grid, xy[index, 0], xy[index, 1], most_m, found):
            distance_m[index] = found[0]["distance_m"]
    return distance_m


@inlined
def between_m(one: NDArray[np.float64], other: NDArray[np.float64]) -> float:
    """The straight line between two points."""
    return float(np.sqrt((one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2))


@kernel
def _thin(
    offsets: NDArray[np.int64], xy: NDArray[np.float64], time_s: NDArray[np.float64]
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    position, mean_xy, count = np.empty(len(xy), np.int64), np.empty_like(xy), 0
    for trace in range(len(offsets) - 1):
        first, last, kept_s = offsets[trace], offsets[trace + 1] - 1, -np.inf
        for index in range(first, last + 1):
            # As many on each side, so that the mean does not lag.
            reach = 0
            while (
                reach < min(index - first, last - index)
                and time_s[index + reach + 1] - time_s[index - reach - 1] <= 2 * _AVERAGED_S
                and between_m(xy[index - reach - 1], xy[index + reach + 1]) <= _AVERAGED_M
                and (
                    between_m(xy[index - 1], xy[max(index - reach - 2, first)]) <= _ONE_SIDE_M
                    or between_m(xy[index + 1], xy[min(index + reach + 2, last)]) <= _ONE_SIDE_M
                )
            ):
                reach += 1
            for axis in range(2):
                mean_xy[index, axis] = xy[index - reach : index + reach + 1, axis].mean()
            # Left out if the next fix comes nearer to the spacing.
            if index < last and (time_s[index] + time_s[index + 1]) / 2 - kept_s < _SPACING_S:
                continue
            turn = _doubles_back(mean_xy, position[count - 1], index) if index > first else index
            if turn < index:
                position[count], count = turn, count + 1
            position[count], kept_s, count = index, time_s[index], count + 1
    return position[:count], mean_xy[position[:count]]


@kernel
def _doubles_back(xy: NDArray[np.float64], first: int, last: int) -> int:
    """The fix between two others at which the trace turns back, or `last` if it does not."""
    turn, longest_m, straight_m = last, 0.0, between_m(xy[first], xy[last])
    for index in range(first + 1, last):
        there_m, back_m = between_m(xy[first], xy[index]), between_m(xy[index], xy[last])
        if max(there_m, back_m) > straight_m + _DOUBLING_BACK_M and there_m + back_m > longest_m:
            turn, longest_m = index, there_m + back_m
    return turn
