"""The protocol by which A* is handed its costs."""

import math
from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from nasr_jax.guide.guide import PricedLattice
from nasr_jax.roads.conditions import Conditions
from nasr_jax.roads.edge_set import EdgeSet
from nasr_jax.roads.ends import NATS_PER_M, Ends
from nasr_jax.roads.network import NO_EDGE, NO_NODE, RoadNetwork
from nasr_jax.search.astar import Arrival, Label, Successor
from nasr_jax.search.blocks import Block, Inputs, Request
from nasr_jax.search.engine import Engine
from nasr_jax.search.replay import Replay


class Learned(Protocol):
    """What a run has learned, as it bears on one query."""

    def priced_lattice(self, ends: Ends, closed: EdgeSet, so_far: NDArray[np.int32]) -> PricedLattice | None:
        """What the guide expects. None without a guide, and without a route."""

    def inputs(self, ends: Ends, closed: EdgeSet, so_far: NDArray[np.int32]) -> Inputs:
        """What the networks read."""

    def own_route(self, leg: "Leg", edges: list[int]) -> list[int]:
        """The driver's usual way between a route's ends, if they have one. Else the route."""

    def replay(self, edges: NDArray[np.int32], ends: Ends | None = None) -> Replay:
        """The task of running g along a driven route, towards its own end or that of `ends`."""


class Leg(NamedTuple):
    """What one search is for: a query, or its part from one via point to the next."""

    network: RoadNetwork
    ends: Ends
    user: str | None  # None for anyone whom the run does not know
    conditions: Conditions
    closed: EdgeSet  # those of the conditions, and the private roads that this leg has no call on
    arriving: int  # the edge by which its source was reached, or `NO_EDGE`
    so_far: NDArray[np.int32]  # the edges that the vehicle has driven already
    learned: Learned
    engine: Engine

    @property
    def start(self) -> Label:
        """The label that a search starts from."""
        source = self.ends.source
        return Label(self.arriving, NO_NODE if len(source.edges) else source.node, 0.0, None, None)

    def roads_after(self, label: Label) -> list[tuple[int, int]]:
        """Each edge that leads on from a label, with the node that it leads to."""
        network = self.network
        if label.node == NO_NODE:
            edges = self.ends.source.edges["edge"].tolist()
        else:
            edges = list(range(*network.out_offsets[label.node : label.node + 2]))
        return list(zip(edges, network.edge_to[edges].tolist(), strict=True))

    def beeline_m(self, node: int) -> float:
        """The straight distance from a node to the destination."""
        return math.dist(self.network.xy[node].tolist(), self.ends.destination.at)


class Costs:
    """The g and h of one leg. A subclass must write `steps`, and may keep all the rest.

    The search itself keeps off banned turns and closed roads.
    """

    per_m = NATS_PER_M
    """About what a metre costs. It weighs the roads near a coordinate, and a U-turn at either end."""

    def __init__(self, leg: Leg) -> None:
        self.leg = leg

    def steps(self, label: Label) -> Iterable[Successor]:
        """For each road on from a label: the edge, its end node, its cost g, that node's h, and any state."""
        raise NotImplementedError(f"{type(self).__name__} needs a method `steps`.")

    def request(self, label: Label) -> Request | None:
        """What the engine must work out before `steps` can answer. It batches the requests of many legs."""
        return None

    def receive(self, block: Block) -> None:
        """Take the answer to a request."""

    def first_steps(self, label: Label) -> Iterable[Successor]:
        """`steps` from the source. On a road, only the part of an edge that is driven is paid for."""
        ends = {
            edge: (1 - skipped, metres) for edge, *_, skipped, metres in self.leg.ends.source.edges.tolist()
        }
        for edge, node, cost, estimate, state in self.steps(label):
            paid, penalty_m = ends.get(edge, (1, 0))
            yield edge, node, paid * cost + self.per_m * penalty_m, estimate, state

    def arrivals(self) -> dict[int, Arrival]:
        """What it costs to stop on each edge of a destination that is on a road."""
        end_edges = self.leg.ends.destination.edges.tolist()
        return {
            edge: Arrival(self.per_m * metres, 1 - skipped, True) for edge, *_, skipped, metres in end_edges
        }

    def known_route(self) -> list[int] | None:
        """The route that A* would find, if that is clear without a search."""
        return None

    def revised(self, edges: list[int]) -> list[int]:
        """The route to recommend, given the one that was found."""
        return edges

    def cost(self, edges: list[int], found: Label | None = None) -> float | None:
        """What to report as a route's cost. `found` is its label, if A* found it."""
        label = found or self.leg.start
        for wanted in () if found else edges:
            steps = self.steps(label) if label.parent else self.first_steps(label)
            edge, node, cost, _, state = next((step for step in steps if step[0] == wanted), _NO_STEP)
            if edge == NO_EDGE:
                return None
            label = Label(edge, node, label.cost + cost, state, label)
        return label.cost


_NO_STEP: Successor = (NO_EDGE, NO_NODE, 0.0, 0.0, None)
