"""A* over edges. It is handed its costs, and knows nothing of where they come from.

Its caller works out the successors of one label at a time, and so can run many searches at once and work out
their costs together.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from heapq import heappop, heappush
from typing import Any, NamedTuple, TypeAlias

from nasr_jax.roads.network import NO_EDGE, RoadNetwork

Bans: TypeAlias = Mapping[int, frozenset[int]]
Successor: TypeAlias = tuple[int, int, float, float, Any]
"""The edge, the node that it leads to, the step's cost, h of that node, and any state to carry along."""

Barred: TypeAlias = Callable[[int], frozenset[int]]
"""The edges that a route would rather drive a loop to reach than turn onto from an edge."""

ON_A_ROAD = -2
"""Stands for a node where the destination is a position on a road."""

_NO_BANS: frozenset[int] = frozenset()


class Arrival(NamedTuple):
    """What happens on an edge on which the destination may lie."""

    penalty: float
    paid: float  # the share of the step onto the edge that is paid for as well
    may_pass: bool  # whether a route may also drive on


class Label(NamedTuple):
    """A route from the source, as its last edge and the route before."""

    edge: int
    node: int
    cost: float
    state: Any
    parent: "Label | None"

    def edges(self) -> list[int]:
        """The route."""
        edges, label = [], self
        while label.parent is not None:
            edges.append(label.edge)
            label = label.parent
        return edges[::-1]


def bans_of(network: RoadNetwork) -> Bans:
    """The edges that may not follow each edge."""
    bans: dict[int, frozenset[int]] = {}
    for first, second in network.banned_turns.tolist():
        bans[first] = bans.get(first, _NO_BANS) | {second}
    return bans


def barred_turns(network: RoadNetwork, bans: Bans, *, u_turns: bool) -> Barred:
    """The banned turns and, for a vehicle that must face one way at an end, the U-turns."""

    def barred(edge: int) -> frozenset[int]:
        banned = bans.get(edge, _NO_BANS)
        if not u_turns or edge == NO_EDGE:
            return banned
        first, end = network.out_offsets[network.edge_to[edge] :][:2].tolist()
        return banned | {way for way in range(first, end) if network.edge_to[way] == network.edge_from[edge]}

    return barred


class AStar:
    """Expands the label of least g + h until the destination is reached or `budget` labels are expanded.

    States are closed by their arriving edge, since costs and bans depend on it. A route comes back to a
    junction only to leave it by a turn that was `barred` before. A destination `ON_A_ROAD` is reached on one
    of the `last` edges.

    Attributes:
        label: The one to expand next. In the end, the one that arrived, or else the last that was expanded.
        labels: Those that have been expanded, in order.
        spent: Whether the budget ended the search.
    """

    def __init__(
        self,
        source: int,
        destination: int,
        *,
        bans: Bans,
        budget: int,
        arriving: int = NO_EDGE,
        avoid: Collection[int] = (),
        last: Mapping[int, Arrival] | None = None,
        barred: Barred | None = None,
    ) -> None:
        self._last, self._barred = last or {}, barred or (lambda edge: bans.get(edge, _NO_BANS))
        self._destination, self._bans, self._budget = destination, bans, budget
        self._frontier: list[tuple[float, int, int, int, float, Any, Label]] = []
        self._avoid = avoid or ()
        self._closed, self._reached, self._pushed = set[int](), set[int](), 0
        self._exits: frozenset[int] | None = None
        self.label = Label(arriving, source, 0.0, None, None)
        self.labels: list[Label] = []
        self.spent = False

    @property
    def expanded(self) -> list[int]:
        """The edge of each expanded label. The source's is the `arriving` one."""
        return [label.edge for label in self.labels]

    @property
    def arrived(self) -> bool:
        """Whether `label` is at the destination."""
        return self.label.node == self._destination

    def expand(self, successors: Iterable[Successor]) -> bool:
        """Take the successors of `label`, and move it on. False if the search has ended."""
        label, frontier, closed, exits = self.label, self._frontier, self._closed, self._exits
        closed.add(label.edge)
        self._reached.add(label.node)
        self.labels.append(label)
        banned, last, avoid = self._bans.get(label.edge, _NO_BANS), self._last, self._avoid
        so_far, pushed = label.cost, self._pushed
        for onward, node, step_cost, estimate, state in successors:
            if onward in banned or not (exits is None or onward in exits):
                continue
            if onward in last:
                penalty, paid, may_pass = last[onward]
                total, pushed = so_far + penalty + paid * step_cost, pushed + 1
                heappush(frontier, (total, -pushed, onward, ON_A_ROAD, total, state, label))
                if not may_pass:
                    continue
            if onward not in closed and onward not in avoid:
                total, pushed = so_far + step_cost, pushed + 1
                # Ties go to the newest label, which follows a run of free steps to its end.
                heappush(frontier, (total + estimate, -pushed, onward, node, total, state, label))
        self._pushed = pushed
        while frontier:
            label = tuple.__new__(Label, heappop(frontier)[2:])
            if label.node == self._destination:
                self.label = label
                break
            if label.edge in closed:
                continue
            self._exits = _exits_after_a_loop(label, self._barred) if label.node in self._reached else None
            if self._exits is None or self._exits:
                if len(self.labels) >= self._budget:
                    self.spent = True
                    break
                self.label = label
                return True
        # A finished search may wait long for its turn, and the garbage collector walks all that it holds.
        frontier.clear()
        return False


def _exits_after_a_loop(label: Label, barred: Barred) -> frozenset[int] | None:
    """The edges that were barred at every earlier visit to the label's node. None if this is the first."""
    exits, earlier = None, label.parent
    while earlier is not None:
        if earlier.node == label.node:
            exits = barred(earlier.edge) if exits is None else exits & barred(earlier.edge)
        earlier = earlier.parent
    return exits
