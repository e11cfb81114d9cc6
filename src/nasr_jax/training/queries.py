"""The kinds of query that a driven route is put to the model as."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from nasr_jax.guide.guide import GuideQuery
from nasr_jax.roads.conditions import Closures
from nasr_jax.roads.edge_set import NOTHING_CLOSED, EdgeSet
from nasr_jax.roads.ends import Ends, SnapCandidate, ends_of
from nasr_jax.roads.network import NO_EDGE, RoadNetwork
from nasr_jax.roads.positions import RoadPosition, opposite_edges

JUNCTION, POINT, HEADING, EN_ROUTE = range(4)
# A source, a destination, and the share of that pair among a vehicle's queries.
_KINDS = {
    (POINT, POINT): 0.25,
    (HEADING, POINT): 0.2,
    (HEADING, HEADING): 0.1,
    (HEADING, JUNCTION): 0.05,
    (JUNCTION, POINT): 0.05,
    (EN_ROUTE, JUNCTION): 0.2,
    (EN_ROUTE, POINT): 0.15,
}
_FEWEST_EDGES = 4
_Lattice = TypeVar("_Lattice")

QUERY_KIND = np.dtype(
    [("source", np.int8), ("destination", np.int8), ("start", np.float32), ("stop", np.float32)]
)
"""How a route is asked for. `start` is a share of the first edge or, en route, of the edges."""


class Asked(NamedTuple):
    """A query that a route answers."""

    ends: Ends
    cut: int  # how many of its edges are the trip so far


def draw_kinds(count: int, vehicle_share: float, random: np.random.Generator) -> NDArray[np.void]:
    """Random kinds of query, as `QUERY_KIND`."""
    pairs = np.array([(JUNCTION, JUNCTION), *_KINDS])
    chances = [1 - vehicle_share, *(vehicle_share * share for share in _KINDS.values())]
    kinds = np.empty(count, QUERY_KIND)
    kinds["source"], kinds["destination"] = random.choice(pairs, count, p=chances).T
    kinds["start"], kinds["stop"] = random.uniform(0.05, 0.95, (2, count))
    return kinds


def lattice_of(
    build: Callable[[GuideQuery, EdgeSet], _Lattice | None],
    query: GuideQuery,
    closures: Closures,
    departure: float,
) -> _Lattice | None:
    """As a search builds it: on the roads that the query may use or, if those give no route, on all."""
    closed = closures.for_leg(Ends(query.source, query.destination), closures.at(departure))
    return build(query, closed) or (build(query, NOTHING_CLOSED) if closed else None)


class QueryMaker:
    """Makes the queries of routes on one network."""

    def __init__(self, network: RoadNetwork) -> None:
        self._network, self._opposite = network, opposite_edges(network)

    def ask(self, route: NDArray[np.int32], kind: np.void) -> Asked:
        """The query of a route of one `QUERY_KIND`. A very short one is asked between its junctions."""
        network, (source, destination, start, stop) = self._network, kind.tolist()
        if len(route) < _FEWEST_EDGES:
            source = destination = JUNCTION
        last = self._end(int(route[-1]), destination, stop) or int(network.edge_to[route[-1]])
        if source == EN_ROUTE:
            cut = 1 + int(start * (len(route) - 2))
            here = SnapCandidate(RoadPosition(int(route[cut - 1]), 1.0))
            return Asked(ends_of(network, [here], last, moving=True), cut)
        first = self._end(int(route[0]), source, start) or int(network.edge_from[route[0]])
        return Asked(ends_of(network, first, last), 0)

    def _end(self, edge: int, kind: int, share: float) -> list[SnapCandidate]:
        if kind == JUNCTION:
            return []
        choices, back = [SnapCandidate(RoadPosition(edge, share))], int(self._opposite[edge])
        if kind != HEADING and back != NO_EDGE:
            choices.append(SnapCandidate(RoadPosition(back, 1 - share)))
        return choices
