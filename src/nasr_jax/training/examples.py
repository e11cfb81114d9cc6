"""Trips as examples: each step's candidates and their features, worked out once and mapped from disk."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import in_threads
from nasr_jax.datasets.trips import Trips, local_time
from nasr_jax.files.stored import load_arrays, save_arrays
from nasr_jax.guide.guide import (
    FEATURE_UNIT,
    NO_EDGES,
    NO_TRIP,
    NO_USER,
    Guide,
    GuideQuery,
    first_step,
    lay_out,
    most_rows_per_step,
)
from nasr_jax.model.inputs import Query, end_features
from nasr_jax.progress import progress
from nasr_jax.roads import ragged
from nasr_jax.roads.ends import Ends, junction_end
from nasr_jax.roads.network import NO_EDGE, RoadNetwork
from nasr_jax.roads.turns import NO_TURN, turn_graph
from nasr_jax.runs.memory import Memory
from nasr_jax.runs.settings import ExampleSettings
from nasr_jax.training.queries import JUNCTION, QueryMaker, draw_kinds, lattice_of

_SHORTEST_SUBTRIP = 8
_CHUNK = 256
_FLAT_TYPES = {"edge": np.int32, "step": np.int16, "features": np.int8, "path": np.int32}


class Stretches(NamedTuple):
    """Runs of consecutive edges of trips, each of which is put to the model as a query."""

    trip: NDArray[np.int64]
    first: NDArray[np.int64]  # into the trips' edges
    size: NDArray[np.int64]
    user: NDArray[np.int32]


def whole_trips(trips: Trips, max_steps: int) -> Stretches:
    """Every trip, in even pieces if it is too long."""
    pieces = -(-trips.sizes // max_steps)
    offsets = ragged.offsets_of(pieces)
    trip = ragged.owners(offsets).astype(np.int64)
    nth = np.arange(len(trip)) - offsets[trip]
    first, end = (trips.offsets[trip] + trips.sizes[trip] * cut // pieces[trip] for cut in (nth, nth + 1))
    return Stretches(trip, first, end - first, trips.user[trip])


def training_stretches(trips: Trips, settings: ExampleSettings, random: np.random.Generator) -> Stretches:
    """Whole trips and, where there are few, random parts of them. Some lose their driver."""
    whole = whole_trips(trips, settings.max_steps)
    repeats = int(np.clip(settings.subtrips_until // len(whole.trip) - 1, 0, settings.subtrips))
    parent = np.tile(np.flatnonzero(whole.size > _SHORTEST_SUBTRIP), repeats)
    size = random.integers(_SHORTEST_SUBTRIP, whole.size[parent])
    first = whole.first[parent] + random.integers(whole.size[parent] - size + 1)
    parts = Stretches(whole.trip[parent], first, size, whole.user[parent])
    joined = Stretches._make(np.append(whole[field], parts[field]) for field in range(len(whole)))
    joined.user[random.random(len(joined.user)) < settings.anonymous_share] = NO_USER
    return joined


@dataclass(frozen=True, eq=False)
class Examples:
    """Queries in memory, and their segments as flat arrays on disk."""

    queries: Query  # with a leading axis of examples
    row_offsets: NDArray[np.int64]
    path_offsets: NDArray[np.int64]
    edge: NDArray[np.int32]
    step: NDArray[np.int16]
    features: NDArray[np.int8]  # [rows, features], in units of `FEATURE_UNIT`
    path: NDArray[np.int32]

    def __len__(self) -> int:
        return len(self.row_offsets) - 1

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Map what `ExampleWriter.write` wrote."""
        index = load_arrays(folder / "index.npz")
        flat: dict[str, Any] = {}
        for name, dtype in _FLAT_TYPES.items():
            path = folder / f"{name}.bin"
            flat[name] = (
                np.asarray(np.memmap(path, dtype, "r")) if path.stat().st_size else np.empty(0, dtype)
            )
        flat["features"] = flat["features"].reshape(len(flat["edge"]), int(index.pop("feature_count")))
        return cls(Query(*(index.pop(name) for name in Query._fields)), **index, **flat)


@dataclass(frozen=True, eq=False)
class ExampleWriter:
    """Describes stretches of some trips."""

    memory: Memory
    trips: Trips
    guides: Sequence[Guide]
    """The guide for each trip, or none at all."""
    in_training: bool
    """Whether these are the trips that the guides and the history hold, which must not see themselves."""
    vehicle_share: float = 0.0

    @property
    def network(self) -> RoadNetwork:
        """The run's."""
        return self.memory.run.dataset.network

    def write(self, stretches: Stretches, folder: Path) -> None:
        """Write the examples, never holding more than a few chunks of them."""
        count = len(stretches.trip)
        kinds = draw_kinds(count, self.vehicle_share, np.random.default_rng(self.memory.run.seed))
        queries = self.queries(stretches, kinds)

        def describe(start: int) -> list[dict[str, NDArray[Any]]]:
            return [
                self._describe(stretches, queries, kinds[n], n)
                for n in range(start, min(start + _CHUNK, count))
            ]

        folder.mkdir(parents=True)
        row_counts: list[int] = []
        with ExitStack() as stack, progress("Describing trips", count) as advance:
            files = {name: stack.enter_context((folder / f"{name}.bin").open("wb")) for name in _FLAT_TYPES}
            for chunk in in_threads(describe, range(0, count, _CHUNK)):
                for name, file in files.items():
                    flat = np.concatenate([example[name] for example in chunk])
                    file.write(flat.astype(_FLAT_TYPES[name]).tobytes())
                row_counts += [len(example["edge"]) for example in chunk]
                advance(len(chunk))
        index = {
            "row_offsets": ragged.offsets_of(row_counts),
            "path_offsets": ragged.offsets_of(stretches.size + 1),
            "feature_count": np.array(self._feature_count),
        }
        save_arrays(folder / "index.npz", queries._asdict() | index)

    def queries(self, stretches: Stretches, kinds: NDArray[np.void] | None = None) -> Query:
        """What each stretch's query would know. Without `kinds` it is between the stretch's junctions."""
        trips, trip = self.trips, stretches.trip
        source = self.network.edge_from[trips.edges[stretches.first]]
        destination = self.network.edge_to[trips.edges[stretches.first + stretches.size - 1]]
        for n, kind in enumerate(() if kinds is None else kinds):
            if kind["source"] != JUNCTION or kind["destination"] != JUNCTION:
                ends, cut = self._query_maker.ask(
                    trips.edges[stretches.first[n] :][: stretches.size[n]], kind
                )
                source[n], destination[n] = source[n] if cut else ends.source.node, ends.destination.node
        departure = trips.departure[trip]
        history = list(map(self._history, stretches.user.tolist(), source, destination, departure))
        whole = stretches.size == trips.sizes[trip]
        return Query(
            stretches.user + 1,
            source,
            destination,
            *local_time(departure, self.memory.run.dataset.timezone),
            whole,
            np.array(history),
        )

    def _history(self, user: int, source: int, destination: int, departure: int) -> NDArray[np.int32]:
        """As rows of the training trips."""
        memory = self.memory
        driver = memory.driver(None if user == NO_USER else memory.run.dataset.users[user])
        own = memory.history(driver, source, destination, departure if self.in_training else None)
        return np.where(own < 0, own, own + (memory.rows[driver.name].start if driver.name else 0))

    def _describe(
        self, stretches: Stretches, queries: Query, kind: np.void, n: int
    ) -> dict[str, NDArray[Any]]:
        """As a search would. En route, that runs along the trip so far and then starts a query of its own."""
        trip, route = int(stretches.trip[n]), self.trips.edges[stretches.first[n] :][: stretches.size[n]]
        ends, cut = self._query_maker.ask(route, kind)
        context = (int(stretches.user[n]), int(queries.weekday[n]), int(queries.hour[n]))
        query = GuideQuery(*ends, *context, trip if self.in_training else NO_TRIP, route[:cut])
        if not cut:
            return self._laid_out(trip, query, route)[0]
        origin = junction_end(turn_graph(self.network), int(queries.source[n]))
        before, reached = self._laid_out(trip, query._replace(source=origin, so_far=NO_EDGES), route[:cut])
        rest, _ = self._laid_out(trip, query, route[cut:], reached)
        shift = {"edge": 0, "features": 0, "step": cut, "path": len(before["edge"]) - 1}
        return {name: np.concatenate([before[name], rest[name][1:] + shift[name]]) for name in before}

    def _laid_out(
        self,
        trip: int,
        query: GuideQuery,
        route: NDArray[np.int32],
        reached: tuple[int, int] = (NO_EDGE, NO_TURN),
    ) -> tuple[dict[str, NDArray[Any]], tuple[int, int]]:
        """The rows along a route, and the edge and the turn of its last step."""
        graph, guide = turn_graph(self.network), self.guides[trip] if self.guides else None
        departure = self.trips.departure[trip]
        priced = (
            lattice_of(guide.priced_lattice, query, self.memory.run.dataset.closures, departure)
            if guide
            else None
        )
        start = first_step(graph, query.source, priced)._replace(arriving=reached[0], turn=reached[1])
        edge, turn, step, _, path = candidates = lay_out(
            graph, start, route, len(route), self._rows_per_step * len(route) + 1
        )
        features = np.zeros((len(edge), self._feature_count), np.float32)
        if guide and priced:
            guide.describe(priced, start, candidates, features)
        elif self._feature_count and not guide:
            features = end_features(Ends(query.source, query.destination), edge, step == 0)
        rows = {"edge": edge, "step": step, "features": features / FEATURE_UNIT, "path": path}
        return rows, (int(edge[path[-1]]), int(turn[path[-1]]))

    @cached_property
    def _feature_count(self) -> int:
        return self.memory.run.model.feature_count

    @cached_property
    def _query_maker(self) -> QueryMaker:
        return QueryMaker(self.network)

    @cached_property
    def _rows_per_step(self) -> int:
        return most_rows_per_step(turn_graph(self.network))
