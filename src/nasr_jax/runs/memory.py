"""All that is remembered of each driver: their trips, taste, embedding and encoded history."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel
from nasr_jax.datasets.trips import Trips
from nasr_jax.guide.destinations import Fleet
from nasr_jax.guide.fitting import fit_driver
from nasr_jax.guide.guide import (
    FIRST_USER,
    NO_EDGES,
    NO_USER,
    Changes,
    FittedGuide,
    Guide,
    index_trips,
    voters_of,
)
from nasr_jax.guide.past import Past, about_trips
from nasr_jax.model.inputs import UNKNOWN_USER
from nasr_jax.roads import ragged
from nasr_jax.roads.turns import turn_graph
from nasr_jax.runs.public_places import fleet_of
from nasr_jax.runs.run import Run

_LATEST_CONSIDERED = 1000


@dataclass(frozen=True, eq=False)
class Driver:
    """One driver's memory."""

    name: str | None
    number: int  # among the data set's users, one past them for any newcomer, or `NO_USER`
    embedding: int  # a row of the networks' table
    taste: NDArray[np.float32]  # on top of the fleet's. Empty without a guide.
    trips: Trips  # in order of departure
    about: NDArray[np.float64]  # their ends and times, as in `Past`
    encodings: NDArray[np.float32]  # [trips, state]
    changes: Changes  # how their precedents differ from the training trips

    @cached_property
    def past(self) -> Past:
        """The trips, for compiled loops."""
        return Past(self.trips.offsets, self.trips.edges, self.about)

    @cached_property
    def _encoded(self) -> NDArray[np.int64]:
        """A run before version 4 may have trips without an encoding."""
        return np.flatnonzero(self.encodings.any(1))


@dataclass(frozen=True, eq=False)
class Memory:
    """The drivers of a run. A change gives a new memory, which shares all but one driver with the old."""

    run: Run
    encodings: NDArray[np.float32]  # of the run's training trips
    about: NDArray[np.float64]
    fitted: FittedGuide | None
    guide: Guide | None
    rows: Mapping[str, range]  # where each driver's trips are among the training trips
    _changed: Mapping[str, Driver | None] = field(default_factory=dict)
    _removed: NDArray[np.int32] = field(default_factory=NO_EDGES.copy)
    _trained: dict[str | None, Driver] = field(default_factory=dict)  # filled as drivers are asked for
    _fleet: list[Fleet] = field(default_factory=list)  # filled when a destination is first predicted

    @classmethod
    def of(cls, run: Run, encodings: NDArray[np.float32], fitted: FittedGuide | None = None) -> Self:
        """The memory of a run's training trips."""
        dataset, trips = run.dataset, run.training_trips
        offsets = ragged.offsets_of(np.bincount(trips.user, minlength=len(dataset.users))).tolist()
        rows = dict(zip(dataset.users, map(range, offsets, offsets[1:]), strict=True))
        graph = turn_graph(dataset.network)
        guide = (
            fitted.guide(graph, trips, len(rows), dataset.timezone, run.settings.guide) if fitted else None
        )
        return cls(
            run,
            encodings,
            about_trips(dataset, trips),
            fitted,
            guide,
            {name: own for name, own in rows.items() if own},
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The drivers who have a trip to learn from."""
        return tuple(name for name, known in {**self.rows, **self._changed}.items() if known)

    def driver(self, name: str | None) -> Driver:
        """Anyone who is unknown is the same nameless driver, who has no trips."""
        if changed := self._changed.get(name or ""):
            return changed
        name = name if name in self.rows and name not in self._changed else None
        return self._trained.get(name) or self._trained.setdefault(name, self._from_training(name))

    @property
    def fleet(self) -> Fleet:
        """The training trips with their public places. Trips that were added since make no place public."""
        if not self._fleet:
            dataset, trips = self.run.dataset, self.run.training_trips
            known = (trips, len(dataset.users), dataset.timezone, self.run.settings.guide.precedent_pool)
            index = self.guide.precedents if self.guide else index_trips(turn_graph(dataset.network), *known)
            past, last = Past(trips.offsets, trips.edges, self.about), trips.end_nodes(dataset.network)[1]
            self._fleet.append(
                fleet_of(dataset.network.xy, past, trips.user, last, index.by_edge, self._removed)
            )
        return self._fleet[0]

    def changes_for(self, driver: Driver) -> Changes:
        """A driver's added trips vote on their own routes alone. Removed trips vote on nobody's."""
        return Changes(driver.changes.added, self._removed) if len(self._removed) else driver.changes

    def history(
        self, driver: Driver, source: int, destination: int, before: int | None = None
    ) -> NDArray[np.int32]:
        """Which of a driver's trips attention sees, padded with -1. With `before`, only earlier ones."""
        settings, xy, known = self.run.settings.observable, self.run.dataset.network.xy, driver._encoded
        if before is not None:
            known = known[: known.searchsorted(driver.trips.departure.searchsorted(before))]
        known, chosen = known[-_LATEST_CONSIDERED:], np.full(settings.history_size, -1, np.int32)
        if settings.history == "latest":
            known = known[::-1][: len(chosen)]
        else:
            known = _nearest(driver.about, known, xy[source], xy[destination], len(chosen))
        chosen[: len(known)] = known
        return chosen

    def with_trips(self, name: str, trips: Trips, encodings: NDArray[np.float32]) -> Self:
        """With more trips of one driver, who may be new. `trips.user` is ignored."""
        dataset, old = self.run.dataset, self.driver(name)
        number = old.number if old.name else len(dataset.users)
        trips = replace(trips, user=np.full(len(trips), number, np.int32))
        joined, taste = Trips.joined([old.trips, trips]), old.taste
        if self.fitted:
            taste = fit_driver(
                dataset, self.fitted, joined, self.run.settings.guide, taste, len(trips) / len(joined)
            )
        added = old.changes.added.joined(voters_of(trips, dataset.timezone, np.ones(len(trips))))
        order = np.argsort(joined.departure, kind="stable")
        about, encodings = (
            np.vstack([old.about, about_trips(dataset, trips)]),
            np.vstack([old.encodings, encodings]),
        )
        driver = Driver(
            name,
            number,
            old.embedding,
            taste,
            joined.take(order),
            about[order],
            encodings[order],
            Changes(added),
        )
        return replace(self, _changed={**self._changed, name: driver})

    def without(self, name: str) -> Self:
        """Without any of a driver's trips."""
        removed = np.append(self._removed, np.array(self.rows.get(name, ()), np.int32))
        return replace(self, _changed={**self._changed, name: None}, _removed=removed, _fleet=[])

    def taking(self, other: "Memory", name: str) -> Self:
        """With the trips that another memory has added for a driver, in place of those added here."""
        others = {each: driver for each, driver in self._changed.items() if each != name}
        taken = {name: other._changed[name]} if name in other._changed else {}
        return replace(self, _changed=others | taken)

    def _from_training(self, name: str | None) -> Driver:
        rows, every = self.rows[name] if name is not None else range(0), self.run.training_trips
        number = int(every.user[rows.start]) if rows else NO_USER
        own, offsets = slice(rows.start, rows.stop), every.offsets[rows.start : rows.stop + 1]
        edges = every.edges[offsets[0] : offsets[-1]]
        trips = Trips(every.user[own], every.departure[own], every.split[own], offsets - offsets[0], edges)
        taste = self.fitted.costs.tastes[FIRST_USER + number] if self.fitted else np.empty(0, np.float32)
        embedding = number + 1 if rows else UNKNOWN_USER
        return Driver(name, number, embedding, taste, trips, self.about[own], self.encodings[own], Changes())


@kernel
def _nearest(
    ends: NDArray[np.float64],
    among: NDArray[np.int64],
    source: NDArray[np.float64],
    destination: NDArray[np.float64],
    count: int,
) -> NDArray[np.int64]:
    """Up to `count` of some rows of (x, y, x, y), those with the nearest ends first."""
    rows, apart_m = np.zeros(min(count, len(among)) + 1, np.int64), np.zeros(count + 1)
    for seen, row in enumerate(among):
        total_m = np.sqrt((ends[row, 0] - source[0]) ** 2 + (ends[row, 1] - source[1]) ** 2)
        total_m += np.sqrt((ends[row, 2] - destination[0]) ** 2 + (ends[row, 3] - destination[1]) ** 2)
        at = min(seen, count)
        while at and apart_m[at - 1] > total_m:
            rows[at], apart_m[at], at = rows[at - 1], apart_m[at - 1], at - 1
        rows[at], apart_m[at] = row, total_m
    return rows[:-1]
