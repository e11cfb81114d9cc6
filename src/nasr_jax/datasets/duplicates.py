"""Rides that are filed under two users. One copy could be trained on, and the other tested on."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.trips import Trips
from nasr_jax.roads import ragged

DUPLICATED = "copy of another user's ride"

_FEWEST_STEPS, _SAME_MOMENT_S, _DAY_S = 3, 4, 86_400
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_TRIPS_AT_ONCE = 20_000


def are_duplicates(trips: Trips) -> NDArray[np.bool_]:
    """Whether each trip repeats one of another user that is listed before it.

    Timed trips are one ride if several steps take the same time to the millisecond, which two vehicles side
    by side never do. Without times, they need the same route and the same departure.
    """
    timed = trips.durations_s() > 0
    return _share_steps(trips, np.flatnonzero(timed)) | _share_routes(trips, np.flatnonzero(~timed))


def _share_steps(trips: Trips, chosen: NDArray[np.int64]) -> NDArray[np.bool_]:
    parts = np.array_split(chosen, 1 + len(chosen) // _TRIPS_AT_ONCE)
    keys = np.concatenate([_step_keys(trips.take(part)) for part in parts])
    offsets = ragged.offsets_of(trips.sizes[chosen])
    ordered = np.sort(keys)
    steps = np.flatnonzero(np.isin(keys, ordered[1:][ordered[1:] == ordered[:-1]]))
    trip = chosen[np.searchsorted(offsets, steps, "right") - 1]
    _, first, group = np.unique(keys[steps], return_index=True, return_inverse=True)
    shared = np.bincount(trip[trips.user[trip] != trips.user[trip[first[group]]]], minlength=len(trips))
    return np.asarray(shared >= np.minimum(trips.sizes, _FEWEST_STEPS))


def _step_keys(trips: Trips) -> NDArray[np.uint64]:
    """A hash of each step's edge, its duration and roughly when it ended."""
    step_s = np.nan_to_num(np.zeros(0) if trips.step_s is None else trips.step_s).astype(np.float64)
    trip, elapsed_s = ragged.owners(trips.offsets), np.append(0, step_s.cumsum())
    end_s = trips.departure[trip] + elapsed_s[1:] - elapsed_s[trips.offsets[trip]]
    keys = np.zeros(len(trip), np.uint64)
    # A step without a duration is evidence of nothing, so it is its user's alone.
    duration = np.where(step_s > 0, np.round(1000 * step_s), -1 - trips.user[trip])
    for part in (trips.edges, duration, end_s // _SAME_MOMENT_S):
        keys = (keys + part.astype(np.int64).view(np.uint64)) * _MIXER
    return keys


def _share_routes(trips: Trips, chosen: NDArray[np.int64]) -> NDArray[np.bool_]:
    copies = np.zeros(len(trips), bool)
    moments, moment, counts = np.unique(trips.departure[chosen], return_inverse=True, return_counts=True)
    # Dates alone cannot tell one ride from two. With summer time, midnight is at two times of day.
    if len(np.unique(moments % _DAY_S)) > 2:
        first: dict[tuple[int, bytes], int] = {}
        for trip in chosen[counts[moment] > 1].tolist():
            ride, user = (int(trips.departure[trip]), trips.route(trip).tobytes()), int(trips.user[trip])
            copies[trip] = first.setdefault(ride, user) != user
    return copies


def without_duplicates(users: list[str], trips: Trips) -> tuple[list[str], Trips]:
    """The users who still have a trip, and each ride once. The trips are yet to be split."""
    trips = trips.take(np.flatnonzero(~are_duplicates(trips)))
    kept, user = np.unique(trips.user, return_inverse=True)
    return [users[each] for each in kept], replace(trips, user=user.astype(np.int32))
