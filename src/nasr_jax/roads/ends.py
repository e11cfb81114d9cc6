"""The two ends of a search.

A user's `Waypoint` is snapped to a junction, or to a few `SnapCandidate` positions on the roads near it. A
`SearchEnd` holds the same for a search: the junction, or the end edges, on which a route may start or stop.

Searches label edges, so they cannot use one twice, and they have no use for U-turns between junctions. A
vehicle on a road may need both. So the end edges also hold those that a turn links to the vehicle's:

    start on E, heading east:   E, from the vehicle on
                                W, whole, linked to the rest of E by a U-turn
"""

from collections.abc import Container, Iterable, Sequence
from operator import itemgetter
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined, kernel, uncounted
from nasr_jax.roads.network import NO_EDGE, NO_NODE, RoadNetwork
from nasr_jax.roads.positions import RoadPath, RoadPosition
from nasr_jax.roads.turns import TurnGraph, edges_into, turn_views

U_TURN_M = 500.0
"""A vehicle drives this much further rather than turn around."""
U_TURN_ANGLE = float(np.radians(150))
NATS_PER_M = 0.012
"""About what a metre takes off the logarithm of a route's chance."""

END_EDGE = np.dtype(
    [
        ("edge", np.int32),  # a search's first or last edge
        ("linked", np.int32),  # the edge before the first or after the last, or `NO_EDGE`
        ("share", np.float64),  # where the end is: on `linked` if there is one, else on `edge`
        ("skipped", np.float32),  # the share of `edge` that is not driven
        ("penalty_m", np.float32),
    ]
)
NO_END_EDGES = np.empty(0, END_EDGE)
NOT_FOUND = -1

Point: TypeAlias = tuple[np.float32, np.float32]
_EndEdge: TypeAlias = tuple[int, int, float, float, float]


class SnapCandidate(NamedTuple):
    """Where an end may be, and how much further a route may be if that saves taking this one."""

    position: RoadPosition
    penalty_m: float = 0.0


class SearchEnd(NamedTuple):
    """Without `edges`, the junction by any of its edges."""

    node: int  # with end edges, a junction that stands for them
    at: Point  # on the network's plane
    edges: NDArray[np.void]  # of `END_EDGE`, each edge once, least penalty first

    @property
    def options(self) -> NDArray[np.void]:
        """The released name of `edges`."""
        return self.edges


End = SearchEnd  # its released name


class Ends(NamedTuple):
    """What a search joins."""

    source: SearchEnd
    destination: SearchEnd

    @property
    def are_junctions(self) -> bool:
        """Whether a route may leave and arrive in any direction."""
        return not (len(self.source.edges) or len(self.destination.edges))

    def path(self, edges: Sequence[int]) -> RoadPath:
        """What is driven, given the edges that a search found."""
        if self.are_junctions or not len(edges):
            return RoadPath.along(edges)
        before, start = _linked_and_share(self.source, edges[0], 0.0)
        after, end = _linked_and_share(self.destination, edges[-1], 1.0)
        return RoadPath.along([*before, *edges, *after], start, end)


def ends_of(
    network: RoadNetwork,
    source: int | Sequence[SnapCandidate],
    destination: int | Sequence[SnapCandidate],
    *,
    moving: bool = False,
    closed: Container[int] = (),
) -> Ends:
    """Each end is a node or some choices. A `moving` vehicle's first choice is at the next junction.

    A route may arrive on any variant of a choice's edge that is not `closed`.
    """
    graph = turn_views(network)
    if isinstance(destination, Sequence):
        arrivals = [
            choice for choice in _with_variants(network, destination) if choice.position.edge not in closed
        ]
        last = _end(graph, destination, _arrivals(graph, arrivals), arriving=True)
    else:
        last = junction_end(graph, destination)
    if not isinstance(source, Sequence):
        return Ends(junction_end(graph, source), last)
    return Ends(_end(graph, source, _departures(graph, source, last, moving), arriving=False), last)


def first_edges(network: RoadNetwork, source: int | Sequence[SnapCandidate]) -> NDArray[np.void]:
    """A source's end edges towards any destination that is not on them. A junction's are its own."""
    graph = turn_views(network)
    if isinstance(source, Sequence):
        nowhere = junction_end(graph, NO_NODE)
        return _end(graph, source, _departures(graph, source, nowhere, moving=False), arriving=False).edges
    leaving = range(*graph.out_offsets[source : source + 2])
    return np.array([(edge, NO_EDGE, 0, 0, 0) for edge in leaving if not network.is_variant[edge]], END_EDGE)


def last_edges(
    network: RoadNetwork, destination: int | Sequence[SnapCandidate], closed: Container[int] = ()
) -> NDArray[np.void]:
    """A destination's end edges. A junction's are its edges."""
    if isinstance(destination, Sequence):
        return ends_of(network, 0, destination, closed=closed).destination.edges
    return np.array([(edge, NO_EDGE, 1, 0, 0) for edge in edges_into(network, destination)], END_EDGE)


def junction_end(graph: TurnGraph, node: int) -> SearchEnd:
    """The end at a node."""
    return SearchEnd(int(node), (np.float32(graph.xy[node, 0]), np.float32(graph.xy[node, 1])), NO_END_EDGES)


@kernel
def no_end_edges() -> NDArray[np.void]:
    """`NO_END_EDGES` for a kernel, to which a constant would be read-only and so of another type."""
    return np.empty(0, END_EDGE)


@uncounted
def find_end_edge(end_edges: NDArray[np.void], edge: int) -> int:
    """The position of an edge's end edge, or `NOT_FOUND`."""
    found = NOT_FOUND
    for end_edge in range(len(end_edges)):
        found = end_edge if end_edges[end_edge]["edge"] == edge else found
    return found


@inlined
def to_point_m(xy: NDArray[np.float32], node: int, at: Point) -> float:
    """The distance from a node as the crow flies."""
    east, north = xy[node, 0] - at[0], xy[node, 1] - at[1]
    return float(np.sqrt(east * east + north * north))


@inlined
def between_m(first: Point, second: Point) -> float:
    """The distance between two points."""
    east, north = first[0] - second[0], first[1] - second[1]
    return float(np.sqrt(east * east + north * north))


def _with_variants(network: RoadNetwork, choices: Sequence[SnapCandidate]) -> Iterable[SnapCandidate]:
    for choice in choices:
        original = network.original.item(choice.position.edge)
        if original not in network.variants:
            yield choice
            continue
        for edge in (original, *network.variants[original]):
            yield SnapCandidate(RoadPosition(edge, choice.position.share), choice.penalty_m)


def _arrivals(graph: TurnGraph, choices: Sequence[SnapCandidate]) -> Iterable[_EndEdge]:
    for (edge, share), penalty_m in choices:
        yield edge, NO_EDGE, share, 1 - share, penalty_m
        for turn in graph.back_turns[graph.back_offsets[edge] : graph.back_offsets[edge + 1]]:
            if _comes_back(graph, turn):
                extra_m = share * graph.length_m[edge] + _turn_m(graph, turn)
                yield int(graph.turn_from[turn]), edge, share, 0, penalty_m + extra_m


def _departures(
    graph: TurnGraph, choices: Sequence[SnapCandidate], last: SearchEnd, moving: bool
) -> Iterable[_EndEdge]:
    stops = {edge: share if linked == NO_EDGE else 1 for edge, linked, share, _, _ in last.edges.tolist()}
    for (edge, share), penalty_m in choices:
        stop = stops.get(edge) if stops or graph.edge_to[edge] != last.node else 1
        is_first = not moving if stop is None else stop >= share
        if is_first:
            yield edge, NO_EDGE, share, share, penalty_m
        for turn in range(graph.turn_offsets[edge], graph.turn_offsets[edge + 1]):
            if not is_first or _comes_back(graph, turn):
                extra_m = (1 - share) * graph.length_m[edge] + _turn_m(graph, turn)
                yield int(graph.turn_to[turn]), edge, share, 0, penalty_m + extra_m


def _comes_back(graph: TurnGraph, turn: int) -> bool:
    before = graph.turn_from[turn]
    return graph.edge_to[graph.turn_to[turn]] in (graph.edge_from[before], graph.edge_to[before])


def _turn_m(graph: TurnGraph, turn: int) -> float:
    return U_TURN_M if abs(graph.turn_angle[turn]) > U_TURN_ANGLE and _comes_back(graph, turn) else 0.0


def _end(
    graph: TurnGraph, choices: Sequence[SnapCandidate], end_edges: Iterable[_EndEdge], *, arriving: bool
) -> SearchEnd:
    best: dict[int, _EndEdge] = {}
    for end_edge in sorted(end_edges, key=itemgetter(-1)):
        best.setdefault(end_edge[0], end_edge)
    edge, share = choices[0].position
    # An edge that leads nowhere still needs an end edge, or its end would pass for a junction.
    rows = [*best.values()] or [(edge, NO_EDGE, share, share, np.inf)]
    least_m = rows[0][-1] if best else 0
    table = np.array([(*row[:-1], row[-1] - least_m) for row in rows], END_EDGE)
    behind, ahead, xy = graph.edge_from[edge], graph.edge_to[edge], graph.xy
    x, y = (np.float32(xy[behind, axis] + share * (xy[ahead, axis] - xy[behind, axis])) for axis in (0, 1))
    # With one direction only, a route is sure to pass the junction on the side of the other end.
    is_behind = arriving if len(choices) == 1 else share < 0.5
    return SearchEnd(behind if is_behind else ahead, (x, y), table)


def _linked_and_share(end: SearchEnd, edge: int, at_junction: float) -> tuple[list[int], float]:
    for end_edge, linked, share, _, _ in end.edges.tolist():
        if end_edge == edge:
            return [] if linked == NO_EDGE else [linked], share
    return [], at_junction
