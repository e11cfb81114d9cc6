"""What a data set takes in when it is updated. The town is simulated."""

from dataclasses import replace

import numpy as np
import pytest

from nasr_jax.datasets.illegal_moves import IllegalMoves
from nasr_jax.datasets.revising import NEW, all_for_training, are_forgotten, with_trips, without_users
from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.traces.routes import END_FIXES, ILLEGAL_MOVE

DAY_S = 86_400
STRANGER = ("stranger",)
NONE = IllegalMoves.none()
PARTS = {
    "whole": lambda route: route,
    "a junction less at each end": lambda route: route[1:-1],
    "its second half": lambda route: route[len(route) // 2 :],
}


@pytest.fixture(params=["timed", "untimed"])
def dataset(town, request):
    return town if request.param == "timed" else replace(town, trips=replace(town.trips, step_s=None))


def again(trips, *, later_s=0, part="whole", user=None, split=Split.TRAIN):
    """As a table of routes gives them, without times."""
    return Trips.from_routes(
        [PARTS[part](trips.route(trip)) for trip in range(len(trips))],
        user=trips.user if user is None else np.full(len(trips), user),
        departure=trips.departure + later_s,
        split=np.full(len(trips), split),
    )


def count_added(dataset, users, trips):
    return int((with_trips(dataset, users, trips, NONE).trip_was == NEW).sum())


def held_out(dataset):
    return dataset.trips.take(np.flatnonzero(dataset.trips.split != Split.TRAIN))


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("later_s", [0, 2, -2, 59, -120])
def test_a_held_out_trip_stays_out_of_training_whoever_brings_it(dataset, later_s, part):
    for users, user in ((dataset.users, None), (STRANGER, 0)):
        trips = again(held_out(dataset), later_s=later_s, part=part, user=user)
        assert with_trips(dataset, users, trips, NONE).dataset is dataset


@pytest.mark.parametrize("later_s", [1200, 3600, -8 * 3600, 13 * 3600])
def test_a_held_out_trip_in_the_wrong_time_zone_stays_out(dataset, later_s):
    assert count_added(dataset, dataset.users, again(held_out(dataset), later_s=later_s)) == 0


def test_a_training_trip_is_neither_learned_twice_nor_tested_on(dataset):
    train = dataset.trips.of_split(Split.TRAIN)
    assert count_added(dataset, dataset.users, again(train, later_s=2)) == 0
    assert count_added(dataset, STRANGER, again(train, later_s=2, user=0, split=Split.TEST)) == 0


def test_a_ride_that_comes_in_two_splits_at_once_is_only_held_out(dataset):
    ride, later_s = dataset.trips.take(np.arange(1)), 365 * DAY_S
    both = [again(ride, later_s=later_s, user=0), again(ride, later_s=later_s + 2, user=1, split=Split.TEST)]
    revised = with_trips(dataset, ("a", "b"), Trips.joined(both), NONE)
    assert revised.dataset.trips.split[revised.trip_was == NEW].tolist() == [Split.TEST]
    assert revised.dataset.users == (*dataset.users, "b")


def test_a_commuter_repeats_a_held_out_route_on_every_later_day(dataset):
    last = dataset.trips.take(dataset.trips.departure.argmax(keepdims=True))
    assert last.split == Split.TEST
    week = Trips.joined([again(last, later_s=day * DAY_S - 3600 * (day % 2)) for day in range(1, 8)])
    assert count_added(dataset, dataset.users, week) == 7
    assert count_added(dataset, STRANGER, again(last, later_s=3600, user=0)) == 1


def wrong_way(trips, edge):
    """Each trip drives `edge` the wrong way."""
    rows = np.zeros(len(trips), ILLEGAL_MOVE)
    rows["departure"], rows["user"] = trips.end_fixes["time_s"][:, 0], trips.user
    rows["before"], rows["edge"] = NO_EDGE, edge
    return rows


def from_fixes(trips):
    """With a first fix shortly before the first junction."""
    end_fixes = np.zeros(len(trips), END_FIXES)
    end_fixes["time_s"] = trips.departure[:, None] + np.array([[-7.5, 600]])
    return replace(trips, end_fixes=end_fixes)


def usual(dataset):
    return dataset.illegal_moves.usual(dataset.trips.of_split(Split.TRAIN)).wrong_way.tolist()


def test_the_matcher_learns_the_illegal_moves_of_training_trips_alone(town):
    town = replace(town, trips=from_fixes(town.trips))
    train, held = town.trips.of_split(Split.TRAIN), held_out(town)
    moves = IllegalMoves(np.concatenate([wrong_way(train, 1), wrong_way(held, 2)]))
    town = replace(town, illegal_moves=moves)
    assert usual(town) == [1]

    new, refused = from_fixes(again(held, later_s=365 * DAY_S)), from_fixes(again(held, later_s=2))
    moves = IllegalMoves(np.concatenate([wrong_way(new, 3), wrong_way(refused, 4)]))
    updated = with_trips(town, town.users, Trips.joined([new, refused]), moves)
    assert usual(updated.dataset) == [1, 3]
    assert usual(all_for_training(updated).dataset) == [1, 2, 3]


def test_a_timed_trip_that_is_matched_to_other_roads_is_known_by_its_times(town):
    held = held_out(town)
    other_roads = replace(held, split=0 * held.split, departure=held.departure + 2, edges=0 * held.edges)
    assert count_added(town, town.users, other_roads) == 0


def test_a_user_whom_an_older_data_set_holds_as_a_float_is_still_that_user(town):
    older = replace(town, users=("8.0", *town.users[1:]))
    trips = again(town.trips.take(np.arange(1)), later_s=1000 * DAY_S, user=0)
    added = with_trips(older, ("8",), trips, NONE).dataset
    assert (added.users, len(added.trips)) == (older.users, len(older.trips) + 1)
    assert are_forgotten(without_users(older, {"8.0"}).dataset, ("8",), trips).all()
