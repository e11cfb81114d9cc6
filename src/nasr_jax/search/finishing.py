"""Finishing a route that A* did not."""

from numpy.typing import ArrayLike

from nasr_jax.roads.ends import NO_OPTIONS, Ends
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.paths import PathFinder
from nasr_jax.search.astar import Barred, Label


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
        source = ends.source if start is root else ends.source._replace(node=start.node, options=NO_OPTIONS)
        rest = shortest.between(ends._replace(source=source), arriving=start.edge, closed=avoid)
        if rest is not None:
            return without_loops(network, barred, ends, start.edges() + rest.tolist(), root.edge)
    return None


def without_loops(
    network: RoadNetwork, barred: Barred, ends: Ends, route: list[int], arriving: int
) -> list[int]:
    """Cut out every loop that no barred turn forces. The edge of a source's option stays."""
    fixed = int(len(ends.source.options) > 0)
    kept: list[int] = []
    for edge in route:
        for position, earlier in enumerate(kept[fixed:], fixed):
            before = kept[position - 1] if position else arriving
            if network.edge_from[earlier] == network.edge_from[edge] and edge not in barred(before):
                del kept[position:]
                break
        kept.append(edge)
    return kept
