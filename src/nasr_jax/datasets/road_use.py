"""What the training trips show of each road: its traffic, its speed, and where they contradict the map.

A figure that rests on few drivers can show where they live or when they drive, so it is masked.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Split, local_time
from nasr_jax.roads import ragged
from nasr_jax.roads.conditions import driven_through, period_of
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.traces.routes import NO_ROAD

PERIODS = ("night", "morning_rush", "day", "evening_rush", "evening", "weekend_day")
"""The names of `period_of`'s values."""
CONTRADICTIONS = ("wrong_way_trips", "banned_turn_trips", "missing_road_trips", "driven_through")

# A road's time in a period starts from its usual one, as if that had been observed this many times.
_PRIOR_COUNT = 3
# A wait for a passenger says nothing about the road.
_MAX_DELAY_S = 180.0

Masked = np.ma.MaskedArray[Any, Any]


class RoadUse:
    """Figures for each edge. A variant's traffic counts as its original's."""

    def __init__(self, dataset: Dataset, min_drivers: int) -> None:
        self.dataset, self._min_drivers = dataset, min_drivers
        self._usual_s = dataset.travel_times.edge_s
        self._trips = trips = dataset.trips.of_split(Split.TRAIN)
        trip = ragged.owners(trips.offsets)
        self._road, self._user = dataset.network.original[trips.edges], trips.user[trip]
        self._period = period_of(*local_time(trips.departure, dataset.timezone))[trip]
        self.hidden: dict[str, int] = {}
        """For each column that `columns` has counted, the roads that have a figure which is masked."""

    def columns(self) -> dict[str, Masked]:
        """Volumes, speeds and contradictions, by the names under which they are written."""
        trips, drivers = self._counted("trips", self._road, self._user)
        columns = {"trips": trips, "drivers": drivers, "speed_kph": self._speed_kph(self._usual_s, trips)}
        for period, name in enumerate(PERIODS):
            steps = self._period == period
            trips, _ = self._counted(f"trips_{name}", self._road[steps], self._user[steps])
            columns[f"trips_{name}"] = trips
            columns[f"speed_kph_{name}"] = self._speed_kph(self._seconds_in(period), trips)
        return columns | self._contradictions(columns["trips"])

    def _counted(self, name: str, road: NDArray[np.int32], user: NDArray[np.int32]) -> tuple[Masked, Masked]:
        """How often each road occurs, and with how many drivers."""
        count = self.dataset.network.edge_count
        drivers = np.bincount(np.unique((road.astype(np.int64) << 32) + user) >> 32, minlength=count)
        are_few = drivers < self._min_drivers
        self.hidden[name] = int((are_few & (drivers > 0)).sum())
        return np.ma.array(np.bincount(road, minlength=count), mask=are_few), np.ma.array(
            drivers, mask=are_few
        )

    def _speed_kph(self, seconds: NDArray[np.float64], trips: Masked) -> Masked:
        speed_kph = (3.6 * self.dataset.network.length_m / seconds).round(1)
        return np.ma.array(speed_kph, mask=trips.mask | (not self.dataset.has_times))

    def _seconds_in(self, period: int) -> NDArray[np.float64]:
        network, step_s = self.dataset.network, self._trips.step_s
        if step_s is None:
            step_s = np.full(len(self._road), np.nan, np.float32)
        steps = (self._period == period) & (step_s >= 0)
        road = self._road[steps]
        seconds = np.minimum(step_s[steps], network.free_flow_s[road] + _MAX_DELAY_S)
        prior_s = self._usual_s * (seconds.sum() + 1) / (self._usual_s[road].sum() + 1)
        count, total_s = (np.bincount(road, of, network.edge_count) for of in (None, seconds))
        mean_s = (total_s + _PRIOR_COUNT * prior_s) / (count + _PRIOR_COUNT)
        return np.where(network.is_ferry, self._usual_s, mean_s)

    def _contradictions(self, trips: Masked) -> dict[str, Masked]:
        network, moves = self.dataset.network, self.dataset.illegal_moves.of(self._trips)
        road, before = network.original[moves["edge"]], moves["before"]
        kinds = {
            "wrong_way": before == NO_EDGE,
            "banned_turn": before >= 0,
            "missing_road": before == NO_ROAD,
        }
        columns = {
            f"{kind}_trips": self._counted(f"{kind}_trips", road[rows], moves["user"][rows])[0]
            for kind, rows in kinds.items()
        }
        turns = np.stack([road[before >= 0], network.edge_from[before[before >= 0]]], 1)
        turns, counts = np.unique(turns, axis=0, return_counts=True)
        commonest_from = np.zeros(network.edge_count, np.int64)
        for edge, node in turns[np.argsort(counts, kind="stable")].tolist():
            commonest_from[edge] = network.node_ids[node]
        columns["banned_turn_from"] = np.ma.array(commonest_from, mask=columns["banned_turn_trips"].mask)
        is_opened = network.ends_only & driven_through(network, self._trips.offsets, self._trips.edges)
        return columns | {"driven_through": np.ma.array(is_opened, mask=trips.mask | ~is_opened)}
