"""A trained run together with what the state folder holds."""

import json
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from nasr_jax.errors import QueryError
from nasr_jax.live.closures import StoredClosure, read_closures
from nasr_jax.live.store import Store
from nasr_jax.live.traffic import Traffic
from nasr_jax.progress import log
from nasr_jax.routing.router import Router

# `update` matches a trip anew, and may then give it a slightly different departure.
_SAME_TRIP_S = 60
# Telling whether a name was forgotten takes a twentieth of a second, on purpose.
_NAMES_AT_ONCE = 20


class Today:
    """Each process has its own, and brings it up to date with the store. Threads may share one.

    Attributes:
        trained: The run's own router.
        router: That with the closures, the traffic and the drivers' latest trips.
        closures: By their ids.
        traffic: Today's.
        forgotten: The vehicles that have been found to be drivers whom the run has forgotten.
    """

    def __init__(self, trained: Router, store: Store) -> None:
        self.trained = self.router = trained
        self.store, self.traffic = store, Traffic.of(trained)
        self.closures: dict[int, StoredClosure] = {}
        self.forgotten: set[str] = set()
        self._checked = set(trained.dataset.users)
        self._numbers = {user: number for number, user in enumerate(trained.dataset.users)}
        self._seen: dict[str, int | None] = dict.fromkeys(("closures", "traffic", "trips"))
        self._trips: dict[str, object] = {}
        self._lock = threading.Lock()

    @property
    def is_behind(self) -> bool:
        """Whether closures or traffic have changed since `catch_up`. It takes microseconds."""
        return any(self.store.fact(name) != self._seen[name] for name in ("closures", "traffic"))

    def catch_up(self) -> None:
        """Take in the store's closures and traffic."""
        with self._lock:
            counts = {name: self.store.fact(name) for name in ("closures", "traffic")}
            if counts["closures"] != self._seen["closures"]:
                self.closures = read_closures(self.store, self.trained.dataset.network, self.closures)
                self.router = self.router.with_closures(each.closure for each in self.closures.values())
            if counts["traffic"] != self._seen["traffic"]:
                snapshot = self.store.value("SELECT snapshot FROM traffic")
                self.traffic = (
                    Traffic.from_bytes(self.trained, snapshot) if snapshot else Traffic.of(self.trained)
                )
                self.router = self.router.with_conditions(self.traffic.at)
            self._seen |= counts

    def remember(self) -> None:
        """Take in the store's finished trips. That takes longer, so no request waits for it."""
        if (count := self.store.fact("trips")) == self._seen["trips"]:
            return
        source = "FROM (SELECT user, max(id) AS last, count(*) AS size FROM trips GROUP BY user)"
        trips: dict[str, object] = {
            user: mark for user, *mark in self.store.many_rows("user, last, size", source)
        }
        for user in trips.keys() | self._trips.keys():
            if trips.get(user) != self._trips.get(user):
                knowing = self._with_stored_trips(user)
                with self._lock:
                    self.router = self.router.with_driver_of(knowing, user)
        self._trips, self._seen["trips"] = trips, count

    def change_traffic(self, change: Callable[[Traffic], Traffic]) -> None:
        """Store what a function makes of the latest traffic."""
        with self.store.traffic_lock():
            self.catch_up()
            snapshot = change(self.traffic).to_bytes()
            with self.store.writing() as database:
                database.execute("REPLACE INTO traffic VALUES (0, ?)", (snapshot,))
                self.store.changed("traffic")
        self.catch_up()

    def number_of(self, user: str) -> int:
        """By which `Traffic` tells a driver from others."""
        return self._numbers.get(user, len(self._numbers) + zlib.crc32(user.encode()) % 2**20)

    def purge_forgotten(self) -> None:
        """Delete what the store holds of drivers whom the run has forgotten, a few names at a time."""
        if not (forgotten := self.trained.dataset.forgotten).digests:
            return
        users = self.store.users()
        unchecked = [user for user in users if user not in self._checked][:_NAMES_AT_ONCE]
        self.forgotten |= forgotten.among(unchecked)
        self._checked.update(unchecked)
        if found := self.forgotten.intersection(users):
            log.warning("Positions of forgotten drivers, deleted: %s.", f"{self.store.forget(found):,}")

    def _with_stored_trips(self, user: str) -> Router:
        """Trips that the run has taken in by `update` are left out, as are those on roads that have gone."""
        router, trips, routes = self.trained, self.trained.dataset.trips, list[dict[str, Any]]()
        known_s = trips.departure[trips.user == self.number_of(user)]
        for (text,) in self.store.many_rows("routes", "FROM trips WHERE user = ?", user):
            for route in json.loads(text):
                if not (np.abs(known_s - route["departure"]) <= _SAME_TRIP_S).any():
                    with suppress(QueryError):
                        router.places.edges_along(route["nodes"], "node")
                        routes.append(route)
        return router.with_history(user, routes) if routes else router
