"""From a checked query to its routes: legs, the fallback, and alternatives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.guide.costs import NO_USER
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.paths import PathFinder
from nasr_jax.search.alternatives import candidate_routes, differ
from nasr_jax.search.astar import Bans, astar, bans_of
from nasr_jax.search.blocks import Leg
from nasr_jax.search.engine import Task
from nasr_jax.search.finishing import finish_by_shortest_path, without_loops
from nasr_jax.search.fleet import Fleet, Occasion
from nasr_jax.search.results import Route, Status
from nasr_jax.search.tasks import follow, observable_cost, search_with_model


class Journey(NamedTuple):
    """A query in the network's own terms."""

    stops: list[int]
    occasion: Occasion
    avoid: Sequence[int] = ()
    alternatives: int = 0


class _Found(NamedTuple):
    edges: list[int]
    cost: float
    expanded: Sequence[int] = ()
    by_search: bool = True


@dataclass(frozen=True, eq=False)
class Planner:
    """Makes the engine's tasks for journeys."""

    dataset: Dataset
    fleet: Fleet
    budget: int

    @cached_property
    def shortest(self) -> PathFinder:
        """Shortest paths by length."""
        return PathFinder(self.dataset.network)

    def plan(self, journey: Journey) -> Task[Route]:
        """Search each leg in turn."""
        found: list[_Found] = []
        arriving, leg = NO_EDGE, None
        for source, destination in pairwise(journey.stops):
            if source == destination:
                found.append(_Found([], 0.0))
                continue
            leg = self.fleet.leg(source, destination, journey.occasion, journey.avoid)
            part = yield from self._search(leg, destination, arriving, journey.avoid)
            if part is None:
                return self._no_route(source, destination, journey)
            found.append(part)
            arriving = part.edges[-1]
        route = self._route(journey, found)
        if journey.alternatives and leg is not None:
            others = yield from self._alternatives(journey, leg, found[0].edges)
            route = replace(route, alternatives=tuple(self._route(journey, [other]) for other in others))
        return route

    def _search(self, leg: Leg, destination: int, arriving: int, avoid: Sequence[int]) -> Task[_Found | None]:
        reachable = leg.survey if leg.guide else self.shortest.path(leg.source, destination, closed=avoid)
        if reachable is None:
            return None
        search = astar(
            leg.source, destination, bans=self._bans, budget=self.budget, arriving=arriving, avoid=avoid
        )
        arrived, label, expanded = yield from search_with_model(leg, search)
        if arrived:
            return _Found(label.edges(), observable_cost(label), expanded)
        edges = finish_by_shortest_path(
            self.dataset.network, self.shortest, self._bans, label, destination, avoid
        )
        if edges is None:
            return None
        followed = yield from follow(leg, edges)
        return _Found(edges, sum(followed.step_costs), expanded, by_search=False)

    def _alternatives(self, journey: Journey, leg: Leg, best: list[int]) -> Task[list[_Found]]:
        network, costs = self.dataset.network, self.fleet.plain_costs(journey.occasion)
        candidates = []
        for edges in candidate_routes(network, costs, best, journey.alternatives, journey.avoid):
            if edges == without_loops(network, self._bans, edges, NO_EDGE):
                followed = yield from follow(leg, edges)
                candidates.append(_Found(edges, sum(followed.step_costs)))
        chosen: list[_Found] = []
        for candidate in sorted(candidates, key=lambda found: found.cost):
            if all(differ(network, candidate.edges, other.edges) for other in chosen):
                chosen.append(candidate)
        return chosen[: journey.alternatives]

    def _route(self, journey: Journey, legs: list[_Found]) -> Route:
        network = self.dataset.network
        edges = np.array([edge for leg in legs for edge in leg.edges], np.int32)
        seconds = self.dataset.travel_times.along(edges, journey.occasion.hour)
        by_search = all(leg.by_search for leg in legs)
        return Route(
            status=Status.OK if by_search else Status.BUDGET_SPENT,
            message=""
            if by_search
            else "The route was finished by shortest path. Raise expansion_budget to search on.",
            nodes=network.node_ids[np.append(journey.stops[0], network.edge_to[edges])].tolist(),
            cost=sum(leg.cost for leg in legs),
            length_m=float(network.length_m[edges].sum()),
            duration_s=float(seconds.sum()),
            expansions=sum(len(leg.expanded) for leg in legs),
            personalized=journey.occasion.user != NO_USER,
            leg_sizes=tuple(len(leg.edges) for leg in legs),
            edges=edges,
            edge_duration_s=seconds,
            explored=np.array([edge for leg in legs for edge in leg.expanded[1:]], np.int32),
        )

    def _no_route(self, source: int, destination: int, journey: Journey) -> Route:
        first, second = self.dataset.network.node_ids[[source, destination]]
        remedy = "Avoid fewer roads." if journey.avoid else "Choose places in one part of the network."
        message = f"No legal route leads from node {first} to node {second}. {remedy}"
        return Route(Status.NO_ROUTE, message=message, personalized=journey.occasion.user != NO_USER)

    @cached_property
    def _bans(self) -> Bans:
        return bans_of(self.dataset.network)
