"""Simulated vehicles that drive a data set's routes in real time, and report to a server."""

import asyncio
import time
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.clients import Client, Server
from nasr_jax.datasets.dataset import Dataset
from nasr_jax.live.positions import Limits, add_positions, read_positions
from nasr_jax.live.store import Store

PERIOD_S = 5

_M_PER_S, _NOISE_DEGREES = 7.0, 5e-5
_random = np.random.default_rng(0)


class Vehicle(NamedTuple):
    """It drives one route again and again, and says when it has arrived."""

    user: str
    line: NDArray[np.float64]
    reached_s: NDArray[np.float64]  # each point, from the start
    started_s: float

    def position(self, moment_s: float) -> dict[str, Any]:
        """As it reports it."""
        elapsed_s = (moment_s - self.started_s) % self.reached_s[-1]
        lon, lat = (
            np.interp(elapsed_s, self.reached_s, axis) + _random.normal(0, _NOISE_DEGREES)
            for axis in self.line.T
        )
        has_arrived = bool(elapsed_s + PERIOD_S >= self.reached_s[-1])
        return {"user": self.user, "lat": float(lat), "lon": float(lon), "time": moment_s, "end": has_arrived}


def fleet_of(dataset: Dataset, size: int) -> list[Vehicle]:
    """Each is somewhere along its route now."""
    network, fleet = dataset.network, []
    for number, trip in enumerate(_random.choice(np.flatnonzero(dataset.trips.sizes >= 10), size)):
        line = network.shape_of(dataset.trips.route(trip))
        reached_s = (
            np.append(0, np.hypot(*np.diff(network.plane.project(*line.T), axis=0).T).cumsum()) / _M_PER_S
        )
        fleet.append(
            Vehicle(f"simulated {number}", line, reached_s, time.time() - _random.uniform(0, reached_s[-1]))
        )
    return fleet


def seed_store(state: Path, fleet: list[Vehicle]) -> None:
    """Store the trips up to now, as a server that has long been running would have them."""
    now_s = time.time()
    reports = [
        [each.position(float(at)) for at in np.arange(each.started_s, now_s, PERIOD_S)] for each in fleet
    ]
    limits = Limits(len(fleet), positions_per_s=1e9)
    add_positions(Store(state, create=True), [read_positions(each, "UTC") for each in reports], limits)


async def report(server: Server, fleet: list[Vehicle], connections: int, seconds: float) -> Counter[int]:
    """Send each position in a request of its own, and count the statuses. An overdue one goes at once."""
    statuses, started_s = Counter[int](), time.time()

    async def send(first: int) -> None:
        with Client(server) as client:
            for round_s in np.arange(started_s, started_s + seconds, PERIOD_S).tolist():
                for number in range(first, len(fleet), connections):
                    await asyncio.sleep(round_s + PERIOD_S * number / len(fleet) - time.time())
                    if time.time() > started_s + seconds:
                        return
                    statuses[
                        (await client.ask("/positions", [fleet[number].position(time.time())])).status
                    ] += 1

    await asyncio.gather(asyncio.sleep(seconds), *map(send, range(min(connections, len(fleet)))))
    return statuses
