"""A data set with more trips, with its held-out trips released for training, or without some drivers."""

import hashlib
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.duplicates import are_duplicates, may_repeat
from nasr_jax.datasets.illegal_moves import IllegalMoves
from nasr_jax.datasets.routes import positions
from nasr_jax.datasets.travel_times import TravelTimes
from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.files.values import user_name

NEW = -1


class Revised(NamedTuple):
    """A data set, and where its trips and users were in an earlier one. On another map, also its places."""

    dataset: Dataset
    trip_was: NDArray[np.int64]  # [trips], or `NEW`
    user_was: NDArray[np.int64]  # [users], or `NEW`
    node_was: NDArray[np.int64] | None = None  # [nodes], or `NEW`
    edge_was: NDArray[np.int64] | None = None  # [edges], or `NEW`

    @classmethod
    def unchanged(cls, dataset: Dataset) -> "Revised":
        """No revision yet."""
        return cls(dataset, np.arange(len(dataset.trips)), np.arange(len(dataset.users)))

    def then(self, later: "Revised") -> "Revised":
        """This revision, followed by one of its data set that keeps the map."""
        trip_was = np.append(self.trip_was, NEW)[later.trip_was]
        user_was = np.append(self.user_was, NEW)[later.user_was]
        return self._replace(dataset=later.dataset, trip_was=trip_was, user_was=user_was)


def with_trips(
    dataset: Dataset, users: tuple[str, ...], trips: Trips, illegal_moves: IllegalMoves
) -> Revised:
    """Add the trips that it lacks, in any split. Their `user` points into `users`. New users come last."""
    # An earlier release stored the user 8 as 8.0 if the file had it so.
    stored = {user_name(name): name for name in dataset.users} | {name: name for name in dataset.users}
    users = tuple(stored.get(name, name) for name in users)
    trips = trips.take(np.flatnonzero(_are_new(dataset, users, trips)))
    if not len(trips):
        return Revised.unchanged(dataset)
    names = _with_names(dataset.users, [users[user] for user in np.unique(trips.user)])
    rows = illegal_moves.of(trips)
    rows["user"] = positions(users, names)[rows["user"]]
    rows = np.sort(np.append(dataset.illegal_moves.rows, rows[~np.isin(rows, dataset.illegal_moves.rows)]))
    trips = replace(trips, user=positions(users, names)[trips.user])
    joined = Trips.joined([dataset.trips, trips])
    order = np.lexsort((joined.departure, joined.user))
    user_was = np.arange(len(names))
    return Revised(
        retimed(replace(dataset, users=names, trips=joined.take(order), illegal_moves=IllegalMoves(rows))),
        np.where(order < len(dataset.trips), order, NEW),
        np.where(user_was < len(dataset.users), user_was, NEW),
    )


def all_for_training(revised: Revised) -> Revised:
    """With the validation and test trips as training trips."""
    trips = revised.dataset.trips
    trips = replace(trips, split=np.full_like(trips.split, Split.TRAIN))
    return revised._replace(dataset=retimed(replace(revised.dataset, trips=trips)))


def with_one_cut(dataset: Dataset) -> Dataset:
    """Split 7:1:2 at the same two moments for everybody, so that no training trip follows a held-out one."""
    departure = dataset.trips.departure
    cuts = np.quantile(departure, [0.7, 0.8], method="lower")
    trips = replace(dataset.trips, split=np.searchsorted(cuts, departure).astype(np.int8))
    return retimed(replace(dataset, trips=trips))


def without_users(dataset: Dataset, names: Collection[str]) -> Revised:
    """Without these users' names, trips and illegal moves, and with their names as forgotten ones."""
    user_was = np.flatnonzero([name not in names for name in dataset.users])
    users = tuple(dataset.users[user] for user in user_was)
    renumbered = positions(dataset.users, users)
    trips = replace(dataset.trips, user=renumbered[dataset.trips.user])
    trip_was = np.flatnonzero(trips.user >= 0)
    rows = dataset.illegal_moves.rows.copy()
    rows["user"] = renumbered[rows["user"]]
    # A salt need only differ between data sets. A random one would give the same command another run.
    salt = hashlib.sha256(dataset.fingerprint().encode()).hexdigest()[:32]
    rest = replace(
        dataset,
        users=users,
        trips=trips.take(trip_was),
        illegal_moves=IllegalMoves(rows[rows["user"] >= 0]),
        forgotten=dataset.forgotten.adding(names, salt),
    )
    return Revised(retimed(rest), trip_was, user_was)


def are_forgotten(dataset: Dataset, users: tuple[str, ...], trips: Trips) -> NDArray[np.bool_]:
    """Whether each trip is a forgotten driver's. Their `user` points into `users`."""
    # The forgotten 8.0 of an earlier release is now read as 8.
    unknown = set(users) - set(dataset.users)
    forgotten = dataset.forgotten.among(unknown | {f"{name}.0" for name in unknown if name.isdigit()})
    return np.array([name in forgotten or f"{name}.0" in forgotten for name in users], bool)[trips.user]


def keeps_its_times(dataset: Dataset) -> bool:
    """Whether its averages come mostly from trips whose own times it lacks, as in version 1."""
    known = ~np.isnan(dataset.trips.durations_s()[dataset.trips.split == Split.TRAIN])
    return dataset.has_times and 2 * known.sum() < len(known)


def retimed(dataset: Dataset) -> Dataset:
    """With the average times of its present training trips."""
    if keeps_its_times(dataset):
        return dataset
    times = TravelTimes.learn(dataset.network, dataset.trips, dataset.trips.step_s, dataset.timezone)
    return replace(dataset, travel_times=times)


def _with_names(users: tuple[str, ...], others: Iterable[str]) -> tuple[str, ...]:
    return (*users, *sorted(set(others) - set(users)))


def _are_new(dataset: Dataset, users: tuple[str, ...], trips: Trips) -> NDArray[np.bool_]:
    """Whether each trip is neither one of the data set's, nor a second record of a new held-out one."""
    old, network = dataset.trips, dataset.network
    trips = replace(trips, user=positions(users, _with_names(dataset.users, users))[trips.user])
    known = _overlap(old, trips) | may_repeat(trips, old, network)
    for split in (Split.TEST, Split.VALID):
        held_out = trips.take(np.flatnonzero(~known & (trips.split == split)))
        known |= (trips.split < split) & may_repeat(trips, held_out, network)
    rest = np.flatnonzero(~known)
    known[rest] = are_duplicates(Trips.joined([old, trips.take(rest)]))[len(old) :]
    return ~known


def _overlap(old: Trips, new: Trips) -> NDArray[np.bool_]:
    """Whether the user was on an old trip in the middle of each new one, along whichever roads."""
    old = old.in_order()
    starts, asked = ((trips.user.astype(np.int64) << 40) + trips.departure for trips in (old, new))
    middle = asked + new.durations_s() / 2
    before = np.maximum(np.searchsorted(starts, middle) - 1, 0)
    return np.asarray((starts[before] < middle) & (middle < (starts + old.durations_s())[before]))
