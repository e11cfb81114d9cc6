"""How long each edge takes, learned from the training trips."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nasr_jax.datasets.trips import Split, Trips, local_time
from nasr_jax.roads import ragged
from nasr_jax.roads.classes import ROAD_CLASSES
from nasr_jax.roads.network import RoadNetwork

# An estimate starts from its prior as if that had been observed this many times.
_EDGE_PRIOR_COUNT = 3
_GROUP_PRIOR_COUNT = 50
# A wait for a passenger says nothing about the road.
_MAX_DELAY_S = 180.0


@dataclass(frozen=True, eq=False)
class TravelTimes:
    """An edge takes `edge_s[edge] * hour_factor[local hour of departure]`, or `edge_s` by timetable."""

    edge_s: NDArray[np.float64]  # [edges]
    hour_factor: NDArray[np.float64]  # [24]
    timetabled: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    """The edges of ferries, which traffic does not slow."""

    @classmethod
    def free_flow(cls, network: RoadNetwork) -> Self:
        """Times from speed limits and road classes, for routes that come without times."""
        return cls(network.free_flow_s, np.ones(24), np.flatnonzero(network.is_ferry))

    @classmethod
    def learn(
        cls, network: RoadNetwork, trips: Trips, step_s: NDArray[np.floating] | None, timezone: str
    ) -> Self:
        """Average the training trips' times, falling back on the road class where an edge has few.

        `step_s` has the seconds spent on each of `trips.edges`, NaN where unknown.
        """
        if step_s is None:
            return cls.free_flow(network)
        trip = ragged.owners(trips.offsets)
        used = (trips.split[trip] == Split.TRAIN) & (step_s >= 0) & ~network.is_ferry[trips.edges]
        edge = network.original[trips.edges[used]]
        hour = local_time(trips.departure, timezone)[1][trip[used]]
        seconds = np.minimum(step_s[used], network.free_flow_s[edge] + _MAX_DELAY_S)

        def ratio(
            group: NDArray[np.int32], size: int, expected: NDArray[np.float64], prior: int
        ) -> NDArray[np.float64]:
            count = np.bincount(group, minlength=size)
            expected_s = np.maximum(np.bincount(group, expected[edge], size), 1e-9)
            mean = np.bincount(group, seconds, size) / expected_s
            return np.asarray((count * mean + prior) / (count + prior))

        edge_s = network.free_flow_s * ratio(np.zeros_like(edge), 1, network.free_flow_s, _EDGE_PRIOR_COUNT)
        by_class = ratio(network.road_class[edge], len(ROAD_CLASSES), edge_s, _GROUP_PRIOR_COUNT)
        edge_s *= by_class[network.road_class]
        edge_s *= ratio(edge, network.edge_count, edge_s, _EDGE_PRIOR_COUNT)
        edge_s = np.where(network.is_ferry, network.free_flow_s, edge_s[network.original])
        return cls(edge_s, ratio(hour, 24, edge_s, _GROUP_PRIOR_COUNT), np.flatnonzero(network.is_ferry))

    def along(self, edges: ArrayLike, hour: ArrayLike) -> NDArray[np.float64]:
        """The seconds on each edge of a route, at one hour or at an hour for each."""
        route = np.asarray(edges, np.int64)
        seconds = self.edge_s[route] * self.hour_factor[np.asarray(hour)]
        if len(self.timetabled):
            seconds = np.where(np.isin(route, self.timetabled), self.edge_s[route], seconds)
        return np.asarray(seconds)
