"""From some users' raw fixes to trips: cleaning, then cutting at ids, occupancy, gaps and stops."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined, kernel
from nasr_jax.roads import ragged
from nasr_jax.roads.geometry import METRES_PER_DEGREE
from nasr_jax.traces.fixes import NO_TRIP, NOT_A_CAB, VACANT, changes, is_on_earth
from nasr_jax.traces.settings import CutSettings

ISOLATED = "alone between two gaps"

# Noise alone can move a fix this far, however little time has passed.
_SPIKE_SLACK_M = 100.0
# If the trace has not come back after this many fixes, it jumped, and the trip is cut there.
_MAX_SPIKE_FIXES = 3


class CutTrips(NamedTuple):
    """Trips of two or more fixes, each in order of time."""

    offsets: NDArray[np.int64]  # [trips + 1]
    fixes: NDArray[np.void]  # of `RAW_FIX`

    def take(self, trips: NDArray[np.int64]) -> "CutTrips":
        """The trips at these positions."""
        offsets, positions = ragged.select(self.offsets, trips)
        return CutTrips(offsets, self.fixes[positions])


def cut_trips(fixes: NDArray[np.void], settings: CutSettings, dropped: Counter[str]) -> CutTrips:
    """Cut all the fixes of some users, in any order, into trips. Count the others in `dropped`."""

    def without(rows: NDArray[np.void], mask: NDArray[np.bool_], reason: str) -> NDArray[np.void]:
        dropped[reason] += int(mask.sum())
        return rows[~mask] if mask.any() else rows

    fixes = without(fixes, np.isnan(fixes["lon"]) | np.isnan(fixes["lat"]), "no position")
    fixes = without(fixes, ~is_on_earth(fixes["lon"], fixes["lat"]), "out of range")
    fixes = without(fixes, (fixes["lon"] == 0) & (fixes["lat"] == 0), "at (0, 0)")
    # Sorting by every field makes the result independent of the order of the rows.
    fixes = fixes[np.lexsort([fixes[name] for name in ("occupancy", "lat", "lon", "time_s", "trip", "user")])]
    fixes = without(fixes, ~changes(fixes, "user", "trip", "time_s", "lon", "lat"), "repeated")
    fixes = without(fixes, ~changes(fixes, "user", "trip", "time_s"), "a second position at the same time")
    max_m_per_s = settings.spike_speed_kph / 3.6
    fixes = without(fixes, _spikes(fixes, changes(fixes, "user", "trip"), max_m_per_s), "speed spike")

    starts = changes(fixes, "user", "trip", "occupancy") | _jumps(fixes, max_m_per_s)
    starts[1:] |= np.diff(fixes["time_s"]) > settings.max_gap_s
    vacant = fixes["occupancy"] == VACANT
    fixes, starts = without(fixes, vacant, "cab is vacant"), starts[~vacant]
    alone = starts & np.append(starts[1:], True)
    fixes, starts = without(fixes, alone, ISOLATED), starts[~alone]

    marked = (fixes["trip"] != NO_TRIP) | (fixes["occupancy"] != NOT_A_CAB)
    stop_s = np.where(marked, settings.marked_stop_s, settings.stop_s)
    starts |= _stops(fixes, starts, stop_s, settings.stop_radius_m)
    standing = starts & np.append(starts[1:], True)
    fixes, starts = without(fixes, standing, "standing at a stop"), starts[~standing]
    return CutTrips(np.append(np.flatnonzero(starts), len(fixes)), fixes)


@inlined
def _apart_m(one: np.void, other: np.void) -> float:
    east = ((other["lon"] - one["lon"] + 180) % 360 - 180) * np.cos(np.radians(one["lat"]))
    return float(METRES_PER_DEGREE * np.sqrt(east**2 + (other["lat"] - one["lat"]) ** 2))


@inlined
def _can_reach(one: np.void, later: np.void, max_m_per_s: float) -> bool:
    return bool(_apart_m(one, later) <= _SPIKE_SLACK_M + max_m_per_s * (later["time_s"] - one["time_s"]))


@kernel
def _spikes(fixes: NDArray[np.void], starts: NDArray[np.bool_], max_m_per_s: float) -> NDArray[np.bool_]:
    """Fixes that cannot be reached from the last good one, while one soon after them can."""
    spikes, good = np.zeros(len(fixes), np.bool_), 0
    for index in range(len(fixes)):
        if not starts[index] and not _can_reach(fixes[good], fixes[index], max_m_per_s):
            for later in range(index + 1, min(good + _MAX_SPIKE_FIXES + 2, len(fixes))):
                if starts[later]:
                    break
                spikes[index] |= _can_reach(fixes[good], fixes[later], max_m_per_s)
        good = good if spikes[index] else index
    return spikes


@kernel
def _jumps(fixes: NDArray[np.void], max_m_per_s: float) -> NDArray[np.bool_]:
    jumps = np.zeros(len(fixes), np.bool_)
    for index in range(1, len(fixes)):
        jumps[index] = not _can_reach(fixes[index - 1], fixes[index], max_m_per_s)
    return jumps


@kernel
def _stops(
    fixes: NDArray[np.void], starts: NDArray[np.bool_], stop_s: NDArray[np.float64], radius_m: float
) -> NDArray[np.bool_]:
    """Every fix of a stop but its first, which is the end of the trip before."""
    stopped, first = np.zeros(len(fixes), np.bool_), 0
    while first < len(fixes):
        last = first
        while (
            last + 1 < len(fixes)
            and not starts[last + 1]
            and _apart_m(fixes[first], fixes[last + 1]) <= radius_m
        ):
            last += 1
        if fixes[last]["time_s"] - fixes[first]["time_s"] >= stop_s[first]:
            stopped[first + 1 : last + 1] = True
            first = last
        else:
            first += 1
    return stopped
