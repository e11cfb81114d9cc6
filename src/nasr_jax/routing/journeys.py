"""A checked query, and the ends of each of its legs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.guide.guide import NO_EDGES
from nasr_jax.roads.conditions import Closures, Conditions
from nasr_jax.roads.ends import Ends, SnapCandidate, ends_of
from nasr_jax.roads.network import NO_EDGE, RoadNetwork
from nasr_jax.roads.paths import PathFinder, shortest_paths
from nasr_jax.roads.positions import RoadPath, RoadPosition, opposite_edges
from nasr_jax.routing.drivers import Context
from nasr_jax.routing.stops import SnappedPlace


class Journey(NamedTuple):
    """A query in the network's own terms."""

    stops: list[SnappedPlace]
    context: Context
    alternatives: int = 0
    so_far: NDArray[np.int32] = NO_EDGES  # up to the edge of the first stop
    continue_straight: bool | None = None  # None: on a road, and not at a junction
    snapped: Sequence[SnappedPlace] = ()  # the stops before any was moved off a closed road

    @property
    def conditions(self) -> Conditions:
        """Those of its context."""
        return self.context.conditions

    def under(self, conditions: Conditions) -> "Journey":
        """The same journey under other conditions."""
        return self._replace(context=self.context._replace(conditions=conditions))


class Progress(NamedTuple):
    """How far a journey has come."""

    number: int  # of the next leg
    stop: SnappedPlace  # where it starts
    arriving: int = NO_EDGE  # the edge by which a stop without choices was reached
    so_far: NDArray[np.int32] = NO_EDGES

    @classmethod
    def at_start(cls, journey: Journey) -> "Progress":
        """Before the first leg."""
        return cls(0, journey.stops[0], so_far=journey.so_far)


@dataclass(frozen=True, eq=False)
class Itinerary:
    """Takes journeys from stop to stop on one network."""

    network: RoadNetwork
    closures: Closures

    @property
    def shortest(self) -> PathFinder:
        """Shortest paths by length."""
        return shortest_paths(self.network)

    def ends(self, journey: Journey, progress: Progress) -> Ends:
        """Those of the next leg."""
        source, (destination, *later) = progress.stop, journey.stops[progress.number + 1 :]
        if not (source.on_road or destination.on_road) and source.node == destination.node:
            return ends_of(self.network, source.node, source.node)
        if later and len(destination.choices) > 1 and journey.continue_straight is not False:
            destination = self._looking_ahead(destination, later[0], journey.conditions)
        moving, closed = len(progress.so_far) > 0, journey.conditions.closed
        ends = ends_of(self.network, source.end, destination.end, moving=moving, closed=closed)
        if progress.number and journey.continue_straight and source.choices and not source.on_road:
            end_edges = ends.source.edges
            onward = end_edges[
                self.network.edge_to[end_edges["edge"]]
                != self.network.edge_from[source.choices[0].position.edge]
            ]
            straight = ends._replace(source=ends.source._replace(edges=onward))
            if len(onward) and self.shortest_between(straight, journey.conditions) is not None:
                return straight
        return ends

    def shortest_between(self, ends: Ends, conditions: Conditions) -> NDArray[np.int32] | None:
        """The shortest route that a leg may take."""
        return self.shortest.between(ends, closed=self.closures.for_leg(ends, conditions))

    def after(self, journey: Journey, progress: Progress, path: RoadPath) -> Progress:
        """The progress once the next leg has been driven along a path."""
        number = progress.number + 1
        if not len(path.edges) or number + 1 == len(journey.stops):
            return progress._replace(number=number)
        via, (edge, share) = journey.stops[number], path.end
        if not (via.choices or journey.continue_straight):
            return Progress(number, via, edge)
        choices = [SnapCandidate(path.end)]
        if journey.continue_straight is False and (back := int(self._opposite[edge])) != NO_EDGE:
            choices += (
                [] if back in journey.conditions.closed else [SnapCandidate(RoadPosition(back, 1 - share))]
            )
        node = int((self.network.edge_to if share > 0.5 else self.network.edge_from)[edge])
        return Progress(number, via._replace(node=node, choices=tuple(choices)))

    def _looking_ahead(
        self, via: SnappedPlace, following: SnappedPlace, conditions: Conditions
    ) -> SnappedPlace:
        """A via point whose choices also bear the length of the way on from each."""
        choices = []
        for position, penalty_m in via.choices:
            ends = ends_of(self.network, [SnapCandidate(position)], following.end, closed=conditions.closed)
            if (edges := self.shortest_between(ends, conditions)) is not None:
                choices.append(SnapCandidate(position, penalty_m + self.shortest.cost_of(ends, edges)))
        return (
            via._replace(choices=tuple(sorted(choices, key=lambda choice: choice.penalty_m)))
            if choices
            else via
        )

    @cached_property
    def _opposite(self) -> NDArray[np.int32]:
        return opposite_edges(self.network)
