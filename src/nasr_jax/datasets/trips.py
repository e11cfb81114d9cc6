"""Matched trips as flat arrays, and their split in time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nasr_jax.moved import with_old_field
from nasr_jax.roads import ragged
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.traces.routes import END_FIXES


class Split(IntEnum):
    """What a trip is used for. In files it is the name in lower case."""

    TRAIN = 0
    VALID = 1
    TEST = 2


@with_old_field("doors")
@dataclass(frozen=True, eq=False)
class Trips:
    """Routes of one or more consecutive edges, each with its user and departure."""

    user: NDArray[np.int32]  # [trips], into the data set's users
    departure: NDArray[np.int64]  # [trips], Unix seconds
    split: NDArray[np.int8]  # [trips], a `Split`
    offsets: NDArray[np.int64]  # [trips + 1]
    edges: NDArray[np.int32]  # [steps]
    step_s: NDArray[np.float32] | None = None  # [steps], NaN where unknown
    end_fixes: NDArray[np.void] | None = None  # [trips]: each trip's first and last GPS fix, as `END_FIXES`
    ids: NDArray[np.bytes_] | None = None  # [trips]: the file's own in UTF-8, or empty

    @classmethod
    def from_routes(
        cls,
        routes: Sequence[ArrayLike],
        *,
        user: ArrayLike,
        departure: ArrayLike,
        split: ArrayLike | None = None,
    ) -> Self:
        """Trips from one array of edges each. Without `split` they are split in time."""
        edges = [np.asarray(route, np.int32) for route in routes]
        users, departures = np.asarray(user, np.int32), np.asarray(departure, np.int64)
        return cls(
            user=users,
            departure=departures,
            split=split_in_time(users, departures) if split is None else np.asarray(split, np.int8),
            offsets=ragged.offsets_of([len(route) for route in edges]),
            edges=np.concatenate([np.empty(0, np.int32), *edges]),
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The trips of one or more parts, in that order."""
        names = dict.fromkeys(name for part in parts for name in part.arrays())
        columns = {name: np.concatenate([part._or_unknown(name) for part in parts]) for name in names}
        columns["offsets"] = ragged.offsets_of(np.concatenate([part.sizes for part in parts]))
        return cls(**columns)

    def __len__(self) -> int:
        return len(self.user)

    @property
    def sizes(self) -> NDArray[np.int64]:
        """The number of edges of each trip, which is one less than its nodes."""
        return np.diff(self.offsets)

    def route(self, trip: int) -> NDArray[np.int32]:
        """The edges of one trip."""
        return self.edges[self.offsets[trip] : self.offsets[trip + 1]]

    def end_nodes(self, network: RoadNetwork) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        """Each trip's first junction, and its last."""
        first, last = self.edges[self.offsets[:-1]], self.edges[self.offsets[1:] - 1]
        return network.edge_from[first], network.edge_to[last]

    def take(self, trips: NDArray[Any]) -> Self:
        """The trips at these positions, in that order."""
        offsets, steps = ragged.select(self.offsets, trips)
        taken = {
            name: array[steps if name in ("edges", "step_s") else trips]
            for name, array in self.arrays().items()
            if name != "offsets"
        }
        return type(self)(offsets=offsets, **taken)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """The fields that these trips have."""
        return {name: array for name, array in vars(self).items() if array is not None}

    def durations_s(self) -> NDArray[np.float64]:
        """From each trip's first junction to its last. NaN where unknown."""
        seconds = np.bincount(ragged.owners(self.offsets), self._or_unknown("step_s"), len(self))
        return np.asarray(seconds, np.float64)

    def of_split(self, split: Split) -> Self:
        """The trips of one split."""
        return self.take(np.flatnonzero(self.split == split))

    def in_order(self) -> Self:
        """The trips sorted by user, then by departure."""
        return self.take(np.lexsort((self.departure, self.user)))

    def _or_unknown(self, name: str) -> NDArray[Any]:
        if name in self.arrays():
            return self.arrays()[name]
        if name == "step_s":
            return np.full(len(self.edges), np.nan, np.float32)
        return np.full(len(self), np.nan, END_FIXES) if name == "end_fixes" else np.zeros(len(self), "S1")


def encoded_ids(ids: Sequence[str | None]) -> NDArray[np.bytes_] | None:
    """Trips' own ids as `Trips` holds them."""
    return np.array([(text or "").encode(errors="replace") for text in ids]) if any(ids) else None


def split_in_time(user: NDArray[np.int32], departure: NDArray[np.int64]) -> NDArray[np.int8]:
    """Split each user's trips 7:1:2 by departure. A user's first trip is always for training."""
    order = np.lexsort((departure, user))
    counts = np.bincount(user)
    rank = np.empty(len(user), np.int64)
    rank[order] = np.arange(len(user)) - ragged.offsets_of(counts)[user[order]]
    # The middle of the trip's share of the user's trips, so that small counts round to the nearest.
    twentieths, total = 10 * (2 * rank + 1), counts[user]
    return np.asarray((twentieths > 14 * total).astype(np.int8) + (twentieths > 16 * total), np.int8)


def week_hours(moments: ArrayLike, timezone: str) -> NDArray[np.float64]:
    """The hours since Monday began, with their fraction, of Unix times in a zone."""
    weekday, hour, quarter = _local_quarters(moments, timezone)
    return np.asarray(24 * weekday + hour + quarter / 4 + np.asarray(moments) % 900 / 3600)


def local_time(departure: ArrayLike, timezone: str) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """The weekday (Monday is 0) and hour of Unix times in a zone."""
    weekday, hour, _ = _local_quarters(departure, timezone)
    return weekday, hour


def _local_quarters(moments: ArrayLike, timezone: str) -> NDArray[np.int32]:
    """Every zone's offset is a whole number of quarter hours, so one look-up serves a whole quarter."""
    quarters, inverse = np.unique(np.asarray(moments, np.int64) // 900, return_inverse=True)
    zone = ZoneInfo(timezone)
    local = (datetime.fromtimestamp(900 * quarter, zone) for quarter in quarters.tolist())
    table = np.array([(moment.weekday(), moment.hour, moment.minute // 15) for moment in local], np.int32)
    return table.reshape(-1, 3).T.take(inverse, 1)
