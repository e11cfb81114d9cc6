"""Least-cost paths over legal turns."""

import threading
from collections.abc import Callable
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nasr_jax.compiled import inlined, kernel, uncounted
from nasr_jax.roads.edge_set import EdgeParts, EdgeSet, has_edge
from nasr_jax.roads.ends import (
    NO_END_EDGES,
    NOT_FOUND,
    U_TURN_ANGLE,
    U_TURN_M,
    Ends,
    find_end_edge,
    junction_end,
)
from nasr_jax.roads.geometry import wrap_angle
from nasr_jax.roads.heap import pop, push
from nasr_jax.roads.network import NO_EDGE, RoadNetwork
from nasr_jax.roads.pockets import JOINED, find_pocket, new_floods
from nasr_jax.roads.turns import (
    NO_TURN,
    TurnGraph,
    edge_and_turn,
    find_turn,
    moves_from,
    straight_m,
    turn_graph,
)

FixedCosts: TypeAlias = tuple[NDArray[np.float64], NDArray[np.float64], EdgeParts]
"""Each edge's cost, each turn's, and the closed edges."""


class Frontier(NamedTuple):
    """A search's working memory. A search leaves it as it found it, unless it has `wanted` edges."""

    cost: NDArray[np.float64]  # [edges]: infinite until the edge is reached, and negated once it is settled
    parent: NDArray[np.int32]  # [edges]
    touched: NDArray[np.int32]  # [edges]
    heap: NDArray[np.int64]


class Goal(NamedTuple):
    """What a search is asked."""

    source: int
    arriving: int  # the edge by which the source was reached, or `NO_EDGE`
    destination: int
    per_straight_m: float  # A*'s estimate of the rest of the way. With 0 the search is Dijkstra's.
    first: NDArray[np.void] = NO_END_EDGES  # those of a `SearchEnd`, in place of the source's edges
    last: NDArray[np.void] = NO_END_EDGES
    wanted: NDArray[np.bool_] = np.empty(0, bool)  # [edges]: the search also ends once these are all settled


@kernel
def new_frontier(graph: TurnGraph) -> Frontier:
    """Room for any search of a graph."""
    edges = len(graph.edge_to)
    heap = np.empty(len(graph.turn_to) + edges, np.int64)
    return Frontier(np.full(edges, np.inf), np.empty(edges, np.int32), np.empty(edges, np.int32), heap)


@inlined
def search_route(
    graph: TurnGraph, frontier: Frontier, goal: Goal, step_cost: Callable[[Any, int, int], float], costs: Any
) -> tuple[int, int, int]:
    """A*: the route's last edge for `trace_back` or else `NO_EDGE`, the expansions, and the edges reached.

    `step_cost(costs, turn, edge)` prices an edge with the turn onto it. It must be `inlined`, and the caller
    should be `uncounted`.
    """
    cost, parent, touched, heap = frontier
    size = reached = expansions = 0
    unsettled = goal.wanted.sum() if len(goal.wanted) else -1
    edge, so_far, end_edges, last = goal.arriving, 0.0, goal.first, goal.last
    best, best_edge, best_parent = np.inf, NO_EDGE, NO_EDGE
    while True:
        chooses = expansions == 0 and len(end_edges) > 0
        first, end = (0, len(end_edges)) if chooses else moves_from(graph, goal.source, edge)
        for move in range(first, end):
            if chooses:
                onward, turn = int(end_edges[move]["edge"]), NO_TURN
                so_far = end_edges[move]["penalty_m"] - end_edges[move]["skipped"] * step_cost(
                    costs, turn, onward
                )
                if end_edges[move]["linked"] != NO_EDGE:
                    turn = find_turn(graph.turn_offsets, graph.turn_to, end_edges[move]["linked"], onward)
                    turn = NO_TURN if abs(graph.turn_angle[turn]) > U_TURN_ANGLE else turn  # in the penalty
            else:
                onward, turn = edge_and_turn(graph.turn_to, edge, move)
            if cost[onward] < 0:
                continue
            total = so_far + step_cost(costs, turn, onward)
            stop = find_end_edge(last, onward) if len(last) else NOT_FOUND
            if stop != NOT_FOUND:
                saved = last[stop]["skipped"] * step_cost(costs, NO_TURN, onward) - last[stop]["penalty_m"]
                if total - saved < best:
                    best, best_edge, best_parent = total - saved, onward, edge if expansions else NO_EDGE
            if total < cost[onward]:
                if cost[onward] == np.inf:
                    touched[reached] = onward
                    reached += 1
                cost[onward], parent[onward] = total, edge if expansions else NO_EDGE
                rest = goal.per_straight_m * straight_m(graph.xy, graph.edge_to[onward], goal.destination)
                size = push(heap, size, total + rest, onward)
        expansions += 1
        edge = NO_EDGE
        while size and edge == NO_EDGE:
            edge, size = pop(heap, size)
            edge = NO_EDGE if cost[edge] < 0 else edge
        if edge == NO_EDGE or cost[edge] >= best:
            break
        if len(last) == 0 and graph.edge_to[edge] == goal.destination:
            best_edge, best_parent = edge, parent[edge]
            break
        so_far, cost[edge] = cost[edge], -max(cost[edge], 1e-9)
        unsettled -= len(goal.wanted) and goal.wanted[edge]
        if unsettled == 0:
            break
    for position in range(0 if len(goal.wanted) else reached):
        cost[touched[position]] = np.inf
    if best_edge != NO_EDGE:
        parent[best_edge] = best_parent
    return best_edge, expansions, reached


class PathFinder:
    """Searches under fixed costs. A query's work follows the area searched, not the network."""

    def __init__(
        self, network: RoadNetwork, edge_cost: ArrayLike | None = None, turn_cost: ArrayLike | None = None
    ) -> None:
        """Edge costs are positive, lengths by default. Turn costs, 0 or more, follow `network.turns`."""
        self._network, self._graph = network, turn_graph(network, u_turns=True)
        self._costs = (
            np.asarray(network.length_m if edge_cost is None else edge_cost, np.float64),
            np.zeros(len(self._graph.turn_to)) if turn_cost is None else np.asarray(turn_cost, np.float64),
        )
        self._frontier, self._floods = new_frontier(self._graph), new_floods(self._graph)
        self._lock = threading.Lock()

    def path(
        self, source: int, destination: int, *, arriving: int = NO_EDGE, closed: ArrayLike = ()
    ) -> NDArray[np.int32] | None:
        """The edges of the cheapest route between two nodes, or None if there is no route."""
        ends = Ends(junction_end(self._graph, source), junction_end(self._graph, destination))
        return self.between(ends, arriving=arriving, closed=closed)

    def between(
        self, ends: Ends, *, arriving: int = NO_EDGE, closed: ArrayLike = ()
    ) -> NDArray[np.int32] | None:
        """As `path`, for `Ends.path`. Unless both are junctions, costs must be in metres, like penalties."""
        (source, _, first), (destination, _, last) = ends
        goal = Goal(source, int(arriving), destination, 0.0, first, last)
        kept_off = EdgeSet.of(closed)
        while self.pocket(ends, arriving, kept_off) is None:
            if (edges := self.search(goal, kept_off)[0]) is None:
                break
            if (back := doubling_back(self._network, ends.path(edges.tolist()).edges, arriving)) == NO_EDGE:
                return edges
            kept_off = kept_off.including([back])
        return None

    def pocket(self, ends: Ends, arriving: int, closed: EdgeSet) -> list[int] | None:
        """If an end is cut off from the other, the edges of its pocket and the closed ones round that."""
        if ends.are_junctions and ends.source.node == ends.destination.node:
            return None
        with self._lock:
            side, count = find_pocket(self._graph, ends, int(arriving), closed.parts, self._floods)
            return None if side == JOINED else self._floods[side, :count].tolist()

    def cost_of(self, ends: Ends, edges: NDArray[np.int32]) -> float:
        """The edge costs of what is driven on a route that `between` found, and its U-turns."""
        path, graph = ends.path(edges.tolist()), self._graph
        u_turns = (graph.edge_to[path.edges[1:]] == graph.edge_from[path.edges[:-1]]).sum()
        return float(self._costs[0][path.edges] @ path.driven + U_TURN_M * u_turns)

    def search(self, goal: Goal, closed: ArrayLike = ()) -> tuple[NDArray[np.int32] | None, int]:
        """The route, which uses none of the `closed` edges, and the number of expansions."""
        directed = len(goal.first) or len(goal.last)
        if goal.source == goal.destination and not directed:
            return np.empty(0, np.int32), 0
        costs = (self._costs[0], self._with_u_turns) if directed else self._costs
        with self._lock:
            last, expansions, _ = search_fixed(
                self._graph, self._frontier, goal, (*costs, EdgeSet.of(closed).parts)
            )
            edges = trace_back(self._frontier.parent, last)
        return edges if len(edges) else None, expansions

    @cached_property
    def _with_u_turns(self) -> NDArray[np.float64]:
        """Turn costs for a vehicle that faces one way, and would else turn around at the next junction."""
        return np.asarray(self._costs[1] + u_turn_costs(self._graph))


@lru_cache(maxsize=4)
def shortest_paths(network: RoadNetwork) -> PathFinder:
    """A finder by length, which all who search one network share."""
    return PathFinder(network)


def doubling_back(network: RoadNetwork, edges: NDArray[np.int32], arriving: int = NO_EDGE) -> int:
    """The edge on which a route goes back between two U-turns that evade a ban, or else `NO_EDGE`.

    A ban through a road binds only those who entered it a certain way, so A, B, A, B would shake it off. No
    rule on pairs of edges can forbid that. A search that has found it is repeated with this edge closed.
    """
    if not len(network.banned_turns):
        return NO_EDGE
    edges = edges if arriving == NO_EDGE else np.append(arriving, edges)
    tails, heads = network.edge_from[edges], network.edge_to[edges]
    if np.count_nonzero(is_back := heads[1:] == tails[:-1]) < 2:
        return NO_EDGE
    backs = 1 + np.flatnonzero(is_back)
    angles = wrap_angle(network.headings[edges[backs], 0] - network.headings[edges[backs - 1], 1])
    roads = list(zip(tails.tolist(), heads.tolist(), strict=True))
    for first, second in pairwise(backs[abs(angles) > U_TURN_ANGLE].tolist()):
        # On the last edge, the two U-turns lead to a point behind the vehicle and evade nothing.
        if set(roads[:first]) & set(roads[second:-1]):
            return int(edges[first])
    return NO_EDGE


def u_turn_costs(graph: TurnGraph) -> NDArray[np.float64]:
    """`U_TURN_M` for each turn that is one, and else 0."""
    comes_back = graph.edge_to[graph.turn_to] == graph.edge_from[graph.turn_from]
    return np.asarray(U_TURN_M * (comes_back & (abs(graph.turn_angle) > U_TURN_ANGLE)))


@inlined
def _fixed_cost(costs: FixedCosts, turn: int, edge: int) -> float:
    edge_cost, turn_cost, closed = costs
    if has_edge(closed, edge):
        return np.inf
    return float(edge_cost[edge] + (0.0 if turn == NO_TURN else turn_cost[turn]))


@uncounted
def search_fixed(graph: TurnGraph, frontier: Frontier, goal: Goal, costs: FixedCosts) -> tuple[int, int, int]:
    """`search_route` under fixed costs."""
    return search_route(graph, frontier, goal, _fixed_cost, costs)


@kernel
def trace_back(parent: NDArray[np.int32], last: int) -> NDArray[np.int32]:
    """The route that ends with the edge `last`, from each edge's predecessor. Empty for `NO_EDGE`."""
    count, edge = 0, last
    while edge != NO_EDGE:
        count, edge = count + 1, parent[edge]
    route, edge = np.empty(count, np.int32), last
    for position in range(count - 1, -1, -1):
        route[position], edge = edge, parent[edge]
    return route
