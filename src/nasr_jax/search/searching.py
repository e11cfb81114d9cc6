"""A* on the model's costs, for one leg of a journey."""

from typing import NamedTuple

from nasr_jax.guide.guide import arrival_edges, guides_route
from nasr_jax.roads.ends import NATS_PER_M, Ends, junction_end
from nasr_jax.roads.network import NO_NODE
from nasr_jax.roads.turns import turn_graph
from nasr_jax.routing.drivers import Drivers
from nasr_jax.routing.journeys import Itinerary, Journey, Progress
from nasr_jax.runs.settings import SearchSettings
from nasr_jax.search.astar import ON_A_ROAD, Arrival, AStar, Bans, Successor, barred_turns
from nasr_jax.search.blocks import Block, Leg, Request
from nasr_jax.search.engine import Task
from nasr_jax.search.replay import Replay


class Shared(NamedTuple):
    """What all of a router's searches read."""

    itinerary: Itinerary
    drivers: Drivers
    bans: Bans
    settings: SearchSettings


class Search(Task):
    """Runs g along the trip so far, if there is one, and searches on from its last state.

    Attributes:
        ends: Those of the leg. This and the rest are set by `start`.
        closed: The edges that the leg may not take.
        leg: What the model knows. None if both ends are one junction, and without the networks.
        guided: Without the networks, the guide's route if it has one.
    """

    def __init__(self, shared: Shared, journey: Journey, progress: Progress | None = None) -> None:
        self._shared, self.journey, self.progress = shared, journey, progress or Progress.at_start(journey)
        self._prefix: Replay | None = None
        self.leg: Leg | None = None
        self.guided: list[int] | None = None

    def start(self) -> None:
        """Have the guide price the leg's lattice, and make the first request."""
        (itinerary, drivers, bans, settings), journey, so_far = (
            self._shared,
            self.journey,
            self.progress.so_far,
        )
        self.ends = source, destination = itinerary.ends(journey, self.progress)
        self.closed = itinerary.closures.for_leg(self.ends, journey.rights, self.progress.arriving)
        self.barred = barred_turns(itinerary.network, bans, u_turns=not self.ends.are_junctions)
        if not (self.ends.are_junctions and source.node == destination.node):
            if settings.networks:
                self.leg = drivers.leg(self.ends, journey.context, self.closed, so_far)
            elif priced := drivers.priced_lattice(self.ends, journey.context, self.closed, so_far):
                self.guided = guides_route(priced, bans.get(self.progress.arriving, ()))
        self.astar = AStar(
            NO_NODE if len(source.edges) else source.node,
            ON_A_ROAD if len(destination.edges) else destination.node,
            bans=bans,
            budget=settings.expansion_budget,
            arriving=self.progress.arriving,
            avoid=self.closed,
            last=self._arrivals() if len(destination.edges) else None,
            barred=self.barred,
        )
        if self.leg and len(so_far):
            graph = turn_graph(itinerary.network)
            origin = junction_end(graph, graph.edge_from[so_far[0]])
            whole = Ends(origin, destination)
            closed = itinerary.closures.around(so_far, whole, journey.rights.moment_s)
            self._prefix = Replay(drivers.leg(whole, journey.context, closed), so_far)
            self.request = self._prefix.request
        elif self.leg:
            self._open(self.leg)

    def receive(self, block: Block) -> None:
        """Expand labels for as long as the blocks so far hold their successors."""
        leg, prefix = self.leg, self._prefix
        assert leg
        if prefix and prefix.request:
            prefix.receive(block)
            self.request = prefix.request
            if not self.request:
                self._open(leg._replace(prefix=prefix.end))
            return
        successors = block.successors(0)
        if not (self.astar.labels or leg.guide):
            successors = self._with_penalties(successors)
        while self.astar.expand(successors):
            block, row, step = self.astar.label.state
            if step is None:
                self.request = Request(leg, (block, row))
                return
            successors = block.successors(step)
        self.request = None

    def observable_cost(self) -> float:
        """G of the route found. A label's own cost includes the regrets."""
        total, label = 0.0, self.astar.label
        while label.parent is not None:
            block, row, _ = label.state
            total, label = total + block.step_cost[row], label.parent
        return total

    def _open(self, leg: Leg) -> None:
        """Ask for the first costs, if there is a route."""
        shortest = self._shared.itinerary.shortest
        reachable = leg.priced if leg.guide else shortest.between(self.ends, closed=self.closed)
        self.leg, self.request = leg, None if reachable is None else Request(leg, None)

    def _arrivals(self) -> dict[int, Arrival]:
        """A guide has priced the end edges in its lattice. A model without one has never seen such an end."""
        priced = self.leg.priced if self.leg else None
        in_lattice = arrival_edges(priced).tolist() if priced else []
        return {
            edge: Arrival(0.0, True, False)
            if edge in in_lattice
            else Arrival(NATS_PER_M * penalty_m, bool(priced), True)
            for edge, *_, penalty_m in self.ends.destination.edges.tolist()
            if edge not in self.closed
        }

    def _with_penalties(self, successors: list[Successor]) -> list[Successor]:
        penalties = {edge: NATS_PER_M * metres for edge, *_, metres in self.ends.source.edges.tolist()}
        return [
            (edge, node, cost + penalties.get(edge, 0.0), h, state)
            for edge, node, cost, h, state in successors
        ]
