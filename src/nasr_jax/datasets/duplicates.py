"""Rides that are recorded twice. One record could be trained on, and the other tested on."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.roads import ragged
from nasr_jax.roads.network import RoadNetwork

DUPLICATED = "copy of another user's ride"

_FEWEST_STEPS = 3
_SAME_MOMENT_S = 4
_DAY_S = 86_400
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_TRIPS_AT_ONCE = 20_000
# Two records of one ride differ by this much in time, and share this much of a route.
_CLOCK_ERROR_S = 300
_ZONE_ERROR_S = 14 * 3600
_MOST_OF_A_ROUTE = 0.75
_COMPARED_AT_ONCE = 256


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
    repeats = np.zeros(len(trips), bool)
    moments, moment, counts = np.unique(trips.departure[chosen], return_inverse=True, return_counts=True)
    # Dates alone cannot tell one ride from two. With summer time, midnight is at two times of day.
    if len(np.unique(moments % _DAY_S)) > 2:
        first: dict[tuple[int, bytes], int] = {}
        for trip in chosen[counts[moment] > 1].tolist():
            ride, user = (int(trips.departure[trip]), trips.route(trip).tobytes()), int(trips.user[trip])
            repeats[trip] = first.setdefault(ride, user) != user
    return repeats


def without_duplicates(users: list[str], trips: Trips) -> tuple[list[str], Trips]:
    """The users who still have a trip, and each ride once. The trips are yet to be split."""
    trips = trips.take(np.flatnonzero(~are_duplicates(trips)))
    kept, user = np.unique(trips.user, return_inverse=True)
    return [users[each] for each in kept], replace(trips, user=user.astype(np.int32))


def may_repeat(new: Trips, old: Trips, network: RoadNetwork) -> NDArray[np.bool_]:
    """Whether each new trip may be an old one, cut differently or timed by another clock.

    That is so if they are under way together and most of the shorter route is part of the longer. Two users'
    training trips are exempt, since a convoy looks the same and leaks nothing. Where one of the two is held
    out, a user's same route at any hour that a wrong time zone explains counts too.
    """
    old = old.take(np.argsort(old.departure))
    new_edges, new_end = _edges_and_arrivals(new, network)
    old_edges, old_end = _edges_and_arrivals(old, network)
    order = np.argsort(new.departure)
    starts_group = np.diff(new.departure[order] // _DAY_S) | np.diff(np.arange(len(new)) // _COMPARED_AT_ONCE)
    repeats = np.zeros(len(new), bool)
    for group in filter(len, np.split(order, np.flatnonzero(starts_group) + 1)):
        span = new.departure[group[[0, -1]]] + [-_ZONE_ERROR_S, _ZONE_ERROR_S + 1]
        first, end = np.searchsorted(old.departure, span)
        shared = (new_edges[group] @ old_edges[first:end].T).tocoo()
        ours, theirs = group[shared.row], first + shared.col
        shares = shared.data / np.stack([new.sizes[ours], old.sizes[theirs]])
        departures = np.stack([new.departure[ours], old.departure[theirs]])
        together = departures.max(0) <= np.minimum(new_end[ours], old_end[theirs]) + _CLOCK_ERROR_S
        same_user = new.user[ours] == old.user[theirs]
        held_out = (new.split[ours] != Split.TRAIN) | (old.split[theirs] != Split.TRAIN)
        same_ride = together & (shares.max(0) >= _MOST_OF_A_ROUTE) & (same_user | held_out)
        other_zone = (np.ptp(departures, 0) <= _ZONE_ERROR_S) & (shares.min(0) >= _MOST_OF_A_ROUTE)
        repeats[ours[same_ride | (other_zone & same_user & held_out)]] = True
    return repeats


def _edges_and_arrivals(trips: Trips, network: RoadNetwork) -> tuple[csr_array, NDArray[np.float64]]:
    """A row of ones for each trip's edges, and when it ends: at the speed limits if it has no times."""
    ones = np.ones(len(trips.edges), np.float32)
    edges = csr_array((ones, network.original[trips.edges], trips.offsets), (len(trips), network.edge_count))
    return edges, trips.departure + np.fmax(trips.durations_s(), edges @ network.free_flow_s)
