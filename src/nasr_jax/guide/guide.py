"""The guide: learned costs, counts, precedents and pricing behind one object."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nasr_jax.compiled import kernel
from nasr_jax.datasets.trips import Trips
from nasr_jax.files.stored import load_arrays, save_arrays
from nasr_jax.guide.arcs import describe_arcs
from nasr_jax.guide.candidates import Candidates, Start, first_step, lay_out, most_rows_per_step
from nasr_jax.guide.columns import COLUMN_COUNT, FEATURE_COUNT, STEP
from nasr_jax.guide.corridor import keep_corridor, search_back, ways_in
from nasr_jax.guide.costs import (
    FIRST_PERIOD,
    FIRST_USER,
    NO_USER,
    TASTE_SIZE,
    Costs,
    DriverCosts,
    driver_costs,
    edge_cost_m,
    road_costs,
    start_cost_m,
    stop_cost_m,
    taste_rows,
    turn_cost_m,
)
from nasr_jax.guide.counts import Counts
from nasr_jax.guide.features import FEATURE_UNIT, describe
from nasr_jax.guide.following import guides_route, likely_continuation
from nasr_jax.guide.lattice import grow_lattice, partial_arcs, without_cycles
from nasr_jax.guide.precedents import Changes, Listing, Precedents, index_trips, voters_of
from nasr_jax.guide.pricing import (
    LARGEST_INPUT,
    PricedLattice,
    Pricing,
    QueryLattice,
    arrival_edges,
    price_lattice,
)
from nasr_jax.guide.query import NO_EDGES, NO_TRIP, GuideQuery, Limits, Scratch, new_scratch
from nasr_jax.guide.settings import GuideSettings
from nasr_jax.guide.votes import count_votes
from nasr_jax.roads.conditions import DAY, PERIOD_COUNT, WEEKEND_DAY, Jams
from nasr_jax.roads.edge_set import NOTHING_CLOSED, EdgeParts, EdgeSet
from nasr_jax.roads.turns import TurnGraph

__all__ = [
    "FEATURE_COUNT",
    "FEATURE_UNIT",
    "FIRST_USER",
    "LARGEST_INPUT",
    "NO_EDGES",
    "NO_TRIP",
    "NO_USER",
    "STEP",
    "TASTE_SIZE",
    "Candidates",
    "Changes",
    "Costs",
    "Counts",
    "DriverCosts",
    "FittedGuide",
    "Guide",
    "GuideQuery",
    "Listing",
    "PricedLattice",
    "Pricing",
    "QueryLattice",
    "Start",
    "arrival_edges",
    "describe",
    "driver_costs",
    "edge_cost_m",
    "first_step",
    "guides_route",
    "index_trips",
    "lay_out",
    "likely_continuation",
    "most_rows_per_step",
    "road_costs",
    "start_cost_m",
    "stop_cost_m",
    "taste_rows",
    "turn_cost_m",
    "voters_of",
]


_NO_CHANGES = Changes()


class _PerThread(threading.local):
    def __init__(self, graph: TurnGraph, precedents: Precedents) -> None:
        self.scratch = new_scratch(graph, len(precedents.trips.about))


@dataclass(frozen=True, eq=False)
class Guide:
    """Builds and prices the lattices of queries. Threads may share one."""

    graph: TurnGraph
    costs: Costs
    counts: Counts
    precedents: Precedents
    pricing: Pricing
    settings: GuideSettings

    def lattice(self, query: GuideQuery, closed: ArrayLike = NOTHING_CLOSED) -> QueryLattice | None:
        """A query's lattice without the `closed` edges, or None if no legal route joins its ends."""
        built = self._build(query, closed, None, _NO_CHANGES, priced=False)
        return built and built.unpriced

    def priced_lattice(
        self,
        query: GuideQuery,
        closed: ArrayLike = NOTHING_CLOSED,
        taste: NDArray[np.float32] | None = None,
        changes: Changes = _NO_CHANGES,
        jams: Jams | None = None,
    ) -> PricedLattice | None:
        """That lattice with each turn's chance and regret. `taste` replaces the driver's fitted one."""
        return self._build(query, closed, taste, changes, priced=True, jams=jams)

    def costs_under(self, jams: Jams | None) -> Costs:
        """The costs with some jams. Queries that share the jams share the result."""
        return self._jammed(jams) if jams else self.costs

    def describe(
        self, priced: PricedLattice, start: Start, candidates: Candidates, features: NDArray[np.float32]
    ) -> None:
        """Fill the candidates' rows of `features`."""
        describe(self.graph, (self.costs, self.counts), priced, start, candidates, features)

    def _build(
        self,
        query: GuideQuery,
        closed: ArrayLike,
        own: NDArray[np.float32] | None,
        changes: Changes,
        *,
        priced: bool,
        jams: Jams | None = None,
    ) -> PricedLattice | None:
        own = self.costs.tastes[FIRST_USER + query.user] if own is None else own
        taste = self._shared_tastes[query.weekday, query.hour] + own
        learned, scratch = (
            (self.costs_under(jams), self._ways_in, self.counts, self.precedents, self.pricing),
            self._per_thread.scratch,
        )
        asked = (query, taste, EdgeSet.of(closed).parts, changes)
        built = _build(self.graph, learned, asked, self._limits, scratch, priced)
        return built if len(built.unpriced.rows) else None

    @cached_property
    def _jammed(self) -> Callable[[Jams], Costs]:
        costs = self.costs
        return lru_cache(8)(lambda jams: costs._replace(edge_m=jams.on(costs.edge_m)))

    @cached_property
    def _ways_in(self) -> NDArray[np.void]:
        return ways_in(self.graph, self.costs)

    @cached_property
    def _per_thread(self) -> _PerThread:
        return _PerThread(self.graph, self.precedents)

    @cached_property
    def _limits(self) -> Limits:
        return Limits._make(getattr(self.settings, name) for name in Limits._fields)

    @cached_property
    def _shared_tastes(self) -> NDArray[np.float32]:
        """By weekday and hour."""
        weekday, hour = np.indices((7, 24))
        return np.asarray(self.costs.tastes[taste_rows(np.full_like(hour, NO_USER), weekday, hour)].sum(2))


@dataclass(frozen=True, eq=False)
class FittedGuide:
    """The part of a guide that a run stores. Its index of the trips is quick to rebuild."""

    costs: Costs
    counts: Counts
    pricing: Pricing
    trust: float
    """What the drivers' tastes in `costs` were scaled by."""
    own_route_weight: float = 0.0
    """How much a driver's trip between a query's ends counts against the route found. See `own_routes`."""

    def guide(
        self, graph: TurnGraph, trips: Trips, user_count: int, timezone: str, settings: GuideSettings
    ) -> Guide:
        """A guide whose precedents are `trips`."""
        precedents = index_trips(graph, trips, user_count, timezone, settings.precedent_pool)
        return Guide(graph, self.costs, self.counts, precedents, self.pricing, settings)

    def save(self, path: Path) -> None:
        """Write an .npz file."""
        parts = self.costs._asdict() | self.counts._asdict() | self.pricing._asdict()
        numbers = {"trust": self.trust, "own_route_weight": self.own_route_weight, "periods": PERIOD_COUNT}
        save_arrays(path, parts | {name: np.array(number) for name, number in numbers.items()})

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read what `save` wrote."""
        arrays = load_arrays(path)
        # A run of version 2 has no weights for the columns that describe a vehicle's query.
        missing = COLUMN_COUNT - len(arrays["hidden_kernel"])
        arrays["hidden_kernel"] = np.pad(arrays["hidden_kernel"], ((0, missing), (0, 0)))
        # Before run version 4, a weekend's daytime had the taste of any other day's.
        if "periods" not in arrays:
            tastes = arrays["tastes"]
            arrays["tastes"] = np.insert(tastes, FIRST_PERIOD + WEEKEND_DAY, tastes[FIRST_PERIOD + DAY], 0)
        return cls(
            Costs(*(arrays[name] for name in Costs._fields)),
            Counts(*(arrays[name] for name in Counts._fields)),
            Pricing(*(arrays[name] for name in Pricing._fields)),
            float(arrays["trust"]),
            float(arrays.get("own_route_weight", 0)),
        )


@kernel
def _build(
    graph: TurnGraph,
    learned: tuple[Costs, NDArray[np.void], Counts, Precedents, Pricing],
    asked: tuple[GuideQuery, NDArray[np.float32], EdgeParts, Changes],
    limits: Limits,
    scratch: Scratch,
    priced: bool,
) -> PricedLattice:
    """One call does it all, so that its thread does not need the GIL in between."""
    (shared_costs, ways, counts, precedents, pricing), (query, taste, closed, changes) = learned, asked
    costs = driver_costs(graph, shared_costs, taste)
    found = search_back(graph, (costs, ways), query, closed, limits, scratch)
    grown, detours = grow_lattice(graph, costs, query, limits, scratch, found)
    lattice = without_cycles(grown, detours, scratch.vertex)
    votes = count_votes(graph, (precedents, changes), query, lattice, limits.similar_trips, scratch)
    driven, penalty = partial_arcs(query, lattice)
    rows = describe_arcs(graph, costs, counts, query, lattice, votes, driven)
    unpriced = QueryLattice(
        query, taste, keep_corridor(found[0], scratch), lattice, rows, penalty, votes.voters
    )
    if priced and len(rows):
        return price_lattice(graph, pricing, unpriced, scratch)
    nothing = np.empty(0)
    return PricedLattice(unpriced, nothing, nothing, nothing, nothing, nothing)
