"""From a checked query to its routes: legs, the fallback, and alternatives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nasr_jax.guide.guide import NO_USER
from nasr_jax.roads.network import NO_EDGE, RoadNetwork
from nasr_jax.roads.paths import PathFinder
from nasr_jax.search.alternatives import candidate_routes, differ
from nasr_jax.search.astar import AStar, Bans, bans_of
from nasr_jax.search.blocks import Block, Request
from nasr_jax.search.drivers import Context, Drivers
from nasr_jax.search.engine import Engine, Task
from nasr_jax.search.finishing import finish_by_shortest_path, without_loops
from nasr_jax.search.places import Places, Stop
from nasr_jax.search.replay import Replay
from nasr_jax.search.results import Route, Status

_BUDGET_SPENT = "The route was finished by shortest path. Raise expansion_budget to search on."


class Journey(NamedTuple):
    """A query in the network's own terms."""

    stops: list[Stop]
    context: Context
    avoid: Sequence[int] = ()
    alternatives: int = 0


class _Found(NamedTuple):
    edges: list[int]
    cost: float
    expanded: Sequence[int] = ()
    by_search: bool = True


class Search(Task):
    """A* on the model's costs, for one leg of a journey."""

    def __init__(
        self, planner: "Planner", journey: Journey, number: int = 0, arriving: int = NO_EDGE
    ) -> None:
        self._planner, self.journey = planner, journey
        self.source, self.destination = (stop.node for stop in journey.stops[number : number + 2])
        self.astar = AStar(
            self.source,
            self.destination,
            bans=planner.bans,
            budget=planner.budget,
            arriving=arriving,
            avoid=journey.avoid,
        )

    def start(self) -> None:
        """Have the guide price the leg's lattice and, if there is a route, ask for the first costs."""
        ends, avoid = (self.source, self.destination), self.journey.avoid
        if not self.astar.arrived:
            self.leg = leg = self._planner.drivers.leg(*ends, self.journey.context, avoid)
            reachable = leg.priced if leg.guide else self._planner.shortest.path(*ends, closed=avoid)
            self.request = None if reachable is None else Request(leg, None)

    def receive(self, block: Block) -> None:
        """Expand labels for as long as the blocks so far hold their successors."""
        step = 0
        while self.astar.expand(block.successors(step)):
            block, row, step = self.astar.label.state
            if step is None:
                self.request = Request(self.leg, (block, row))
                return
        self.request = None

    def observable_cost(self) -> float:
        """G of the route found. A label's own cost includes the regrets."""
        total, label = 0.0, self.astar.label
        while label.parent is not None:
            block, row, _ = label.state
            total, label = total + block.step_cost[row], label.parent
        return total


@dataclass(frozen=True, eq=False)
class Planner:
    """Turns searches into routes."""

    network: RoadNetwork
    drivers: Drivers
    places: Places
    engine: Engine
    budget: int

    @cached_property
    def shortest(self) -> PathFinder:
        """Shortest paths by length."""
        return PathFinder(self.network)

    @cached_property
    def bans(self) -> Bans:
        """The network's, as A* reads them."""
        return bans_of(self.network)

    def finish(self, search: Search) -> Route:
        """The journey's route, from the ended search of its first leg."""
        journey, legs, arriving = search.journey, list[_Found](), NO_EDGE
        for number in range(len(journey.stops) - 1):
            if number:
                search = self.engine.run_one(Search(self, journey, number, arriving))
            if (found := self._found(search)) is None:
                return self._without_route(search)
            legs.append(found)
            arriving = found.edges[-1] if found.edges else arriving
        route = self._route(journey, legs)
        if journey.alternatives and legs[0].edges:
            others = self._alternatives(search, legs[0].edges)
            route = replace(route, alternatives=tuple(self._route(journey, [other]) for other in others))
        return route

    def _found(self, search: Search) -> _Found | None:
        astar = search.astar
        if astar.arrived:
            return _Found(astar.label.edges(), search.observable_cost(), astar.expanded)
        if not astar.expanded:
            return None
        edges = finish_by_shortest_path(
            self.network, self.shortest, self.bans, astar.label, search.destination, search.journey.avoid
        )
        if edges is None:
            return None
        cost = sum(self.engine.run_one(Replay(search.leg, edges)).step_costs)
        return _Found(edges, cost, astar.expanded, by_search=False)

    def _alternatives(self, search: Search, best: list[int]) -> list[_Found]:
        network, journey = self.network, search.journey
        costs = self.drivers.plain_costs(journey.context)
        candidates = [
            _Found(edges, sum(self.engine.run_one(Replay(search.leg, edges)).step_costs))
            for edges in candidate_routes(network, costs, best, journey.alternatives, journey.avoid)
            if edges == without_loops(network, self.bans, edges, NO_EDGE)
        ]
        chosen: list[_Found] = []
        for candidate in sorted(candidates, key=lambda found: found.cost):
            if all(differ(network, candidate.edges, other.edges) for other in chosen):
                chosen.append(candidate)
        return chosen[: journey.alternatives]

    def _route(self, journey: Journey, legs: list[_Found]) -> Route:
        network = self.network
        edges = np.array([edge for leg in legs for edge in leg.edges], np.int32)
        seconds = self.drivers.run.dataset.travel_times.along(edges, journey.context.hour)
        by_search = all(leg.by_search for leg in legs)
        return Route(
            status=Status.OK if by_search else Status.BUDGET_SPENT,
            message="" if by_search else _BUDGET_SPENT,
            nodes=network.node_ids[np.append(journey.stops[0].node, network.edge_to[edges])].tolist(),
            cost=sum(leg.cost for leg in legs),
            length_m=float(network.length_m[edges].sum()),
            duration_s=float(seconds.sum()),
            expansions=sum(len(leg.expanded) for leg in legs),
            personalized=journey.context.user != NO_USER,
            leg_sizes=tuple(len(leg.edges) for leg in legs),
            edges=edges,
            edge_duration_s=seconds,
            explored=np.array([edge for leg in legs for edge in leg.expanded[1:]], np.int32),
        )

    def _without_route(self, search: Search) -> Route:
        # A coordinate may have snapped to a car park or a stub that is cut off from the rest.
        journey = search.journey
        if (stops := list(map(self.places.reconnected, journey.stops))) != journey.stops:
            return self.finish(self.engine.run_one(Search(self, journey._replace(stops=stops))))
        first, second = self.network.node_ids[[search.source, search.destination]]
        remedy = "Avoid fewer roads." if journey.avoid else "Choose places in one part of the network."
        message = f"No legal route leads from node {first} to node {second}. {remedy}"
        return Route(Status.NO_ROUTE, message=message, personalized=journey.context.user != NO_USER)
