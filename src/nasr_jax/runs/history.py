"""Which of a driver's past trips inter-trajectory attention sees."""

import numpy as np
from numpy.typing import NDArray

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
        self._places = network.xy[:, 0] + 1j * network.xy[:, 1]
        self._starts = self._places[network.edge_from[trips.edges[trips.offsets[kept]]]]
        self._ends = self._places[network.edge_to[trips.edges[trips.offsets[kept + 1] - 1]]]

    def choose(
        self, user: int, source: int, destination: int, *, before: int | None = None
    ) -> NDArray[np.int32]:
        """The positions of the chosen trips, padded with -1. With `before`, only trips that left earlier."""
        chosen = np.full(self._settings.history_size, -1, np.int32)
        if user == NO_USER:
            return chosen
        first, end = self._user_offsets[user : user + 2]
        if before is not None:
            end = first + np.searchsorted(self._departure[first:end], before)
        first = max(first, end - _LATEST_CONSIDERED)
        if self._settings.history == "latest":
            trips = np.arange(first, end)[::-1]
        else:
            apart = abs(self._starts[first:end] - self._places[source])
            trips = first + np.argsort(apart + abs(self._ends[first:end] - self._places[destination]))
        chosen[: len(trips)] = self._trips[trips[: len(chosen)]]
        return chosen
