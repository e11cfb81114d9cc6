"""The earlier trips that bear on where a vehicle is going, each described as a row of numbers.

They are the driver's own, also read backwards since people return to where they set out, and other drivers'
that passed the vehicle's position. Another driver's trip counts only if it ended at a public place.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import vectorised
from nasr_jax.guide.past import Past
from nasr_jax.guide.precedents import Listing
from nasr_jax.roads.network import NO_NODE

NEAR_M = 300.0
"""Trips that end this near each other end at the same place."""
EVER = 1e18
"""A time before which every trip ended, and at which a private place is private still."""
TRIP_COUNT, STEP_COUNT, STEP_SIZE = 128, 16, 6
# Trips to one place stop here and there. One that ended this far from a guess counts half.
_EVEN_M = 280.0


class _Trip(NamedTuple):
    """What is known of an earlier trip. Distances, counts and ages are logarithms."""

    own: int
    backwards: int
    passed_here: int
    passed_lately: int  # the share of the last few roads that it took too
    passed_so_far: int
    distance_from_it: int  # from the vehicle to the trip's nearest junction
    same_start: int
    detour: int  # that the trip so far would be on the way to its end
    left_behind: int  # how much nearer to its end the vehicle has been
    heading_there: int
    distance_to_end: int
    same_hour: int
    same_kind_of_day: int
    trips_since: int
    # The counting rule reads none of the rest.
    hour_cosine: int
    same_minute: int
    same_weekday: int
    days_since: int
    ends_where_last_began: int
    trips_since_visit: int  # these six are about the driver's visits to the place where it ends
    visits_at_this_hour: int
    visits_on_this_weekday: int
    recent_visits: int
    visits: int
    visits_from_here: int
    beside_it: int
    same_heading: int
    start_apart: int
    end_from_origin: int
    length_before: int  # its own, up to its nearest junction
    length_after: int
    same_first_junction: int
    went_on_straight: int  # how directly it went from its nearest junction to its end


TRIP = _Trip(*range(len(_Trip._fields)))
TRIP_SIZE, RULE_SIZE = len(TRIP), TRIP.hour_cosine
TIME_COLUMNS = range(TRIP.same_hour, TRIP.visits)
# The context opens with the hour on two circles, the weekend, and the time since the last known trip.
CONTEXT_SIZE, TIME_CONTEXT = 11, 6


class Fleet(NamedTuple):
    """Every driver's trips, and the public place, if any, at which each ended."""

    trips: Past
    user: NDArray[np.int32]  # [trips]
    by_edge: Listing
    place: NDArray[np.int32]  # [trips]: a node, or `NO_NODE`
    public_since: NDArray[np.float64]  # [trips]: when enough drivers had ended there
    busiest: NDArray[np.int32]  # a trip to each of the busiest places, for where nobody has passed


class Vehicle(NamedTuple):
    """What is known of the trip under way."""

    nodes: NDArray[np.int32]  # from its origin to the junction that it is at or heading for
    user: int
    moment_s: float
    week_hour: float
    known_until: float  # other drivers' trips that ended later are hidden


class Evidence(NamedTuple):
    """What the counting rule and the network read. Unused rows are zero."""

    trips: NDArray[np.float32]  # [TRIP_COUNT, TRIP_SIZE]
    ends: NDArray[np.int32]  # [TRIP_COUNT]: nodes, then `NO_NODE`
    ends_km: NDArray[np.float32]  # [TRIP_COUNT, 2], from the vehicle
    steps: NDArray[np.float32]  # [STEP_COUNT, STEP_SIZE]: the last roads, after any padding
    context: NDArray[np.float32]  # [CONTEXT_SIZE]
    missed: NDArray[np.float32]  # [TRIP_COUNT]: the driver's usual visits to each end that have not come


def no_evidence(*batch: int) -> Evidence:
    """Room for `evidence.gather` to fill."""
    return Evidence(
        np.zeros((*batch, TRIP_COUNT, TRIP_SIZE), np.float32),
        np.full((*batch, TRIP_COUNT), NO_NODE, np.int32),
        np.zeros((*batch, TRIP_COUNT, 2), np.float32),
        np.zeros((*batch, STEP_COUNT, STEP_SIZE), np.float32),
        np.zeros((*batch, CONTEXT_SIZE), np.float32),
        np.zeros((*batch, TRIP_COUNT), np.float32),
    )


@vectorised
def likeliest_places(
    ends_km: NDArray[np.float32], weights: NDArray[np.float32], most: int
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The trips at whose ends the most weight gathers, and that weight. No trip counts for two places."""
    within, left = np.empty((TRIP_COUNT, TRIP_COUNT), np.float32), weights[:TRIP_COUNT].copy()
    for row in range(TRIP_COUNT):
        for other in range(TRIP_COUNT):
            east, north = ends_km[row, 0] - ends_km[other, 0], ends_km[row, 1] - ends_km[other, 1]
            apart_km = np.sqrt(east * east + north * north)
            within[row, other] = 1 / (1 + (apart_km * (1000 / _EVEN_M)) ** 3)
    rows, chances = np.zeros(most, np.int64), np.zeros(most)
    for count in range(most):
        best = np.float32(0)
        for row in range(TRIP_COUNT):
            near = np.float32(0)
            for other in range(TRIP_COUNT if left[row] else 0):
                near += left[other] * within[row, other]
            if near > best:
                best, rows[count], chances[count] = near, row, near
        if not best:
            return rows[:count], chances[:count]
        for other in range(TRIP_COUNT):
            counted = within[rows[count], other]
            left[other] *= 0 if counted > 1 / (1 + (NEAR_M / _EVEN_M) ** 3) else 1 - counted
    return rows, chances
