"""A* on any costs, for one leg, as a task of the engine."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from nasr_jax.roads.paths import PathFinder
from nasr_jax.runs.settings import SearchSettings
from nasr_jax.search.astar import ON_A_ROAD, AStar, Bans, barred_turns
from nasr_jax.search.blocks import Block
from nasr_jax.search.costs import Costs, Leg
from nasr_jax.search.engine import Task
from nasr_jax.search.finishing import finish_by_shortest_path, most_promising, without_loops


class Found(NamedTuple):
    """A leg's route."""

    edges: list[int]
    cost: float | None = None
    expanded: Sequence[int] = ()
    spent: bool = False  # whether the budget ran out
    revised: bool = False


class Search(Task):
    """Its leg and its costs are made when it starts, which may be on another thread."""

    def __init__(
        self,
        new_leg: Callable[[], Leg],
        new_costs: Callable[[Leg], Costs],
        bans: Bans,
        settings: SearchSettings,
    ) -> None:
        self._new_leg, self._new_costs, self._bans, self._settings = new_leg, new_costs, bans, settings
        self._known: Found | None = None

    def start(self) -> None:
        """Search as far as the costs allow without the engine."""
        leg = self.leg = self._new_leg()
        source, destination = leg.ends
        self.barred = barred_turns(leg.network, self._bans, u_turns=not leg.ends.are_junctions)
        if leg.ends.are_junctions and source.node == destination.node:
            self._known = Found([], 0.0 if self._settings.networks else None)
            return
        costs = self.costs = self._new_costs(leg)
        # A loop can earn a junction's reward twice. Cutting it out may leave a poor route, so A* decides.
        known = costs.known_route()
        self._is_mending = bool(known)
        if known and known == without_loops(leg.network, self.barred, leg.ends, known, leg.arriving):
            self._known = Found(known, costs.cost(known))
            return
        arrivals = costs.arrivals() if len(destination.edges) else {}
        self._astar = AStar(
            leg.start.node,
            ON_A_ROAD if len(destination.edges) else destination.node,
            bans=self._bans,
            budget=self._settings.expansion_budget,
            arriving=leg.arriving,
            avoid=leg.closed,
            last={edge: arrival for edge, arrival in arrivals.items() if edge not in leg.closed},
            barred=self.barred,
        )
        self._advance()

    def receive(self, block: Block) -> None:
        """Search on."""
        self.costs.receive(block)
        self._advance()

    def found(self, shortest: PathFinder) -> Found | None:
        """The route of an ended search. If A* did not arrive, the shortest path finishes it."""
        found = self._searched(shortest)
        if found and found.edges and (edges := self.costs.revised(found.edges)) != found.edges:
            return found._replace(edges=edges, cost=self.costs.cost(edges), spent=False, revised=True)
        return found

    def _searched(self, shortest: PathFinder) -> Found | None:
        if self._known:
            return self._known
        astar, leg = self._astar, self.leg
        if astar.arrived:
            edges = astar.label.edges()
            # Costs that know their routes report no expansions, whether or not one needed mending.
            return Found(
                edges, self.costs.cost(edges, astar.label), () if self._is_mending else astar.expanded
            )
        label = most_promising(leg.network, astar, leg.ends.destination, self._settings.finish_nats_per_km)
        rest = finish_by_shortest_path(leg.network, shortest, self.barred, label, leg.ends, leg.closed)
        return None if rest is None else Found(rest, self.costs.cost(rest), astar.expanded, astar.spent)

    def _advance(self) -> None:
        astar, costs = self._astar, self.costs
        while not (request := costs.request(astar.label)):
            steps = costs.steps if astar.labels else costs.first_steps
            if not astar.expand(steps(astar.label)):
                break
        self.request = request
