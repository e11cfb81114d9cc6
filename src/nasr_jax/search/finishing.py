"""Finishing a route that A* did not."""

import numpy as np
from numpy.typing import ArrayLike

from nasr_jax.roads.ends import NO_END_EDGES, Ends, SearchEnd
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.paths import PathFinder
from nasr_jax.search.astar import AStar, Barred, Label


def most_promising(network: RoadNetwork, astar: AStar, destination: SearchEnd, nats_per_km: float) -> Label:
    """The label from which to finish. The last that was expanded is as a rule far off the way."""
    if not (nats_per_km and astar.labels[1:]):
        return astar.label
    labels = astar.labels[1:]
    left_m = np.linalg.norm(network.xy[[label.node for label in labels]] - destination.at, axis=1)
    return labels[np.argmin([label.cost for label in labels] + nats_per_km * left_m / 1000)]


def finish_by_shortest_path(
    network: RoadNetwork,
    shortest: PathFinder,
    barred: Barred,
    label: Label,
    ends: Ends,
    avoid: ArrayLike,
) -> list[int] | None:
    """The label's route and then the shortest path. From a trap, the shortest path from the source."""
    root = label
    while root.parent is not None:
        root = root.parent
    for start in (root,) if label is root else (label, root):
        source = (
            ends.source if start is root else ends.source._replace(node=int(start.node), edges=NO_END_EDGES)
        )
        rest = shortest.between(ends._replace(source=source), arriving=start.edge, closed=avoid)
        if rest is not None:
            return without_loops(network, barred, ends, start.edges() + rest.tolist(), root.edge)
    return None


def without_loops(
    network: RoadNetwork, barred: Barred, ends: Ends, route: list[int], arriving: int
) -> list[int]:
    """Cut out every loop that no barred turn forces. The edge of a source's end edge stays."""
    if len({*network.edge_from[route].tolist()}) == len(route):
        return route
    fixed = int(len(ends.source.edges) > 0)
    kept: list[int] = []
    for edge in route:
        for position, earlier in enumerate(kept[fixed:], fixed):
            before = kept[position - 1] if position else arriving
            if network.edge_from[earlier] == network.edge_from[edge] and edge not in barred(before):
                del kept[position:]
                break
        kept.append(edge)
    return kept
