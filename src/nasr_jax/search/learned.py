"""The costs that a run has learned: the guide's alone, the paper's networks', and both together."""

from collections.abc import Iterable

from nasr_jax.errors import InputError
from nasr_jax.guide.guide import PricedLattice, arrival_edges, guides_route
from nasr_jax.search.astar import Arrival, Label, Successor
from nasr_jax.search.blocks import Block, Request
from nasr_jax.search.costs import Costs, Leg
from nasr_jax.search.replay import Replay


class _LearnedCosts(Costs):
    def revised(self, edges: list[int]) -> list[int]:
        """A driver's own way wins if they keep to it."""
        return self.leg.learned.own_route(self.leg, edges)


class GuideCosts(_LearnedCosts):
    """The guide alone. A turn of its lattice costs the expected F1 that it gives up, and h is 0."""

    def __init__(self, leg: Leg) -> None:
        super().__init__(leg)
        self._priced = leg.learned.priced_lattice(leg.ends, leg.closed, leg.so_far)

    def steps(self, label: Label) -> Iterable[Successor]:
        """A label's state is its vertex in the lattice."""
        if priced := self._priced:
            edge, _, offsets, head, _ = priced.unpriced.lattice
            for arc in range(*offsets[label.state or 0 :][:2]):
                onward = int(edge[head[arc]])
                yield onward, int(self.leg.network.edge_to[onward]), float(priced.regret[arc]), 0.0, head[arc]

    def first_steps(self, label: Label) -> Iterable[Successor]:
        """The lattice has priced the ends already."""
        return self.steps(label)

    def arrivals(self) -> dict[int, Arrival]:
        """Routes stop where the lattice's do."""
        return _lattice_arrivals(self._priced)

    def known_route(self) -> list[int] | None:
        """The guide searches its own lattice faster, unless a subclass changes the costs."""
        if not self._priced or type(self) is not GuideCosts:
            return None
        return guides_route(self.leg.network, self._priced, self.leg.arriving)

    def cost(self, edges: list[int], found: Label | None = None) -> None:
        """A regret is no probability, so these routes have no cost."""


class NetworkCosts(_LearnedCosts):
    """The paper's networks: g by the GRU with attention, which reads any trip so far, and h by the GAT."""

    def __init__(self, leg: Leg) -> None:
        super().__init__(leg)
        self._inputs = leg.learned.inputs(leg.ends, leg.closed, leg.so_far)
        self._prefix = leg.learned.replay(leg.so_far, leg.ends) if len(leg.so_far) else None
        self._asked: Label | None = None
        if bool(self._inputs.guide) != isinstance(self, GuidedNetworkCosts):
            base = "GuidedNetworkCosts" if self._inputs.guide else "NetworkCosts"
            raise InputError(
                f"{type(self).__name__} does not fit this run's networks. Derive it from {base}."
            )

    def request(self, label: Label) -> Request | None:
        """A label's state is its block, its row there, and the block's step that follows it, if one does."""
        if self._prefix:
            return self._prefix.request
        if label is self._asked or (label.state and label.state[2] is not None):
            return None
        self._asked = label
        return Request(self._inputs, label.state and label.state[:2])

    def receive(self, block: Block) -> None:
        """Keep the block for `steps`."""
        self._block = block
        if self._prefix:
            self._prefix.receive(block)
            if not self._prefix.request:
                self._inputs, self._prefix = self._inputs._replace(prefix=self._prefix.end), None

    def steps(self, label: Label) -> Iterable[Successor]:
        """Read them from a block."""
        block, _, step = (self._block, 0, 0) if label is self._asked else label.state
        steps, jams = block.successors(step), self.leg.conditions.jams
        if jams is None or self._inputs.guide:
            return steps
        # Only a guide's costs hold the jams already.
        length_m = self.leg.network.length_m
        return [
            (edge, node, g + self.per_m * float(length_m[edge] * (jams.along(edge) - 1)), h, state)
            for edge, node, g, h, state in steps
        ]

    def first_steps(self, label: Label) -> Iterable[Successor]:
        """A step's cost is that of choosing the road, however much of it is driven."""
        penalties = {edge: self.per_m * metres for edge, *_, metres in self.leg.ends.source.edges.tolist()}
        return [
            (edge, node, g + penalties.get(edge, 0), h, state)
            for edge, node, g, h, state in self.steps(label)
        ]

    def arrivals(self) -> dict[int, Arrival]:
        """The last step is paid for in full, unless the networks have never seen an end on a road."""
        paid = self.leg.engine.knows_road_ends
        return {edge: arrival._replace(paid=paid) for edge, arrival in super().arrivals().items()}

    def cost(self, edges: list[int], found: Label | None = None) -> float:
        """Minus the log probability of the route. A label's own cost includes regrets and penalties."""
        if found is None:
            return sum(self.leg.engine.run_one(Replay(self._inputs, edges)).step_costs)
        total = 0.0
        while found.parent is not None:
            block, row, _ = found.state
            total, found = total + block.step_cost[row], found.parent
        return total


class GuidedNetworkCosts(NetworkCosts):
    """Both together: the networks read the guide's features, and each step also costs its weighted regret."""

    def request(self, label: Label) -> Request | None:
        """Where the guide has found no route, there is nothing to ask."""
        return super().request(label) if self._inputs.priced or self._prefix else None

    def steps(self, label: Label) -> Iterable[Successor]:
        """Those inside the guide's corridor."""
        return super().steps(label) if self._inputs.priced else ()

    def first_steps(self, label: Label) -> Iterable[Successor]:
        """The lattice has priced the ends already."""
        return self.steps(label)

    def arrivals(self) -> dict[int, Arrival]:
        """Routes stop where the lattice's do or, for a penalty, on another of the destination's edges."""
        return super().arrivals() | _lattice_arrivals(self._inputs.priced)


def _lattice_arrivals(priced: PricedLattice | None) -> dict[int, Arrival]:
    return dict.fromkeys(arrival_edges(priced).tolist() if priced else (), Arrival(0.0, 1, False))
