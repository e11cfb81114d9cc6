"""Which of a driver's past trips inter-trajectory attention sees."""

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel
from nasr_jax.datasets.trips import Trips
from nasr_jax.guide.guide import NO_USER
from nasr_jax.model.settings import ObservableSettings
from nasr_jax.roads import ragged
from nasr_jax.roads.network import RoadNetwork

_LATEST_CONSIDERED = 1000


class History:
    """Chooses among trips that are sorted by user and departure."""

    def __init__(
        self,
        network: RoadNetwork,
        trips: Trips,
        user_count: int,
        settings: ObservableSettings,
        encoded: NDArray[np.bool_] | None = None,
    ) -> None:
        """`encoded` tells which trips may be chosen."""
        self._trips = kept = np.arange(len(trips)) if encoded is None else np.flatnonzero(encoded)
        self._settings, self._departure = settings, trips.departure[kept]
        self._user_offsets = ragged.offsets_of(np.bincount(trips.user[kept], minlength=user_count))
        self._xy = network.xy
        first, last = trips.edges[trips.offsets[kept]], trips.edges[trips.offsets[kept + 1] - 1]
        self._ends = np.hstack([network.xy[network.edge_from[first]], network.xy[network.edge_to[last]]])

    def choose(
        self, user: int, source: int, destination: int, *, before: int | None = None
    ) -> NDArray[np.int32]:
        """The positions of the chosen trips, padded with -1. With `before`, only trips that left earlier."""
        chosen = np.full(self._settings.history_size, -1, np.int32)
        if user == NO_USER:
            return chosen
        first, end = self._user_offsets[user : user + 2].tolist()
        if before is not None:
            end = first + np.searchsorted(self._departure[first:end], before)
        first = max(first, end - _LATEST_CONSIDERED)
        if self._settings.history == "latest":
            trips = np.arange(first, end)[::-1]
        else:
            trips = first + _nearest(
                self._ends[first:end], self._xy[source], self._xy[destination], len(chosen)
            )
        chosen[: len(trips)] = self._trips[trips[: len(chosen)]]
        return chosen


@kernel
def _nearest(
    ends: NDArray[np.float64], source: NDArray[np.float64], destination: NDArray[np.float64], count: int
) -> NDArray[np.int64]:
    """Up to `count` rows of (x, y, x, y), those with the nearest ends first."""
    rows, apart_m = np.zeros(min(count, len(ends)) + 1, np.int64), np.zeros(count + 1)
    for row in range(len(ends)):
        total_m = np.sqrt((ends[row, 0] - source[0]) ** 2 + (ends[row, 1] - source[1]) ** 2)
        total_m += np.sqrt((ends[row, 2] - destination[0]) ** 2 + (ends[row, 3] - destination[1]) ** 2)
        at = min(row, count)
        while at and apart_m[at - 1] > total_m:
            rows[at], apart_m[at], at = rows[at - 1], apart_m[at - 1], at - 1
        rows[at], apart_m[at] = row, total_m
    return rows[:-1]
