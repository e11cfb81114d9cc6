"""Durations and lengths between many places, from one search for each source.

A cell's route is the cheapest under the driver's learned costs, and so is often the recommended one.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads import ragged
from nasr_jax.roads.ends import ends_of, first_edges, last_edges
from nasr_jax.roads.paths import PathFinder, new_frontier, u_turn_costs
from nasr_jax.roads.positions import RoadPath
from nasr_jax.roads.trees import Destinations, cheapest_tree
from nasr_jax.roads.turns import turn_graph
from nasr_jax.routing.drivers import Context
from nasr_jax.routing.durations import Durations
from nasr_jax.routing.stops import SnappedPlace

# Leaving an ends-only road costs this much, which a trip that starts on one pays whichever way it goes.
_SHORTCUT_M = 2e5


class Table(NamedTuple):
    """A row for each source and a column for each destination. NaN where no legal route leads."""

    duration_s: NDArray[np.float64]
    length_m: NDArray[np.float64]


class TableSearch:
    """Fills tables for one driver and departure, on one thread."""

    def __init__(self, durations: Durations, context: Context) -> None:
        self._dataset, self._durations, self._context = context.memory.run.dataset, durations, context
        conditions = self._conditions = context.conditions
        network = self._network = self._dataset.network
        graph = self._graph = turn_graph(network, u_turns=True)
        edge_cost, turn_cost = context.plain_costs()
        self._finder = PathFinder(network, edge_cost, turn_cost)
        restricted, is_public = (
            self._dataset.closures.restricted_at(conditions.moment_s),
            np.zeros(network.node_count, bool),
        )
        is_public[network.edge_from[~restricted]] = True
        self._leaving_m = _SHORTCUT_M * (restricted & is_public[network.edge_to])
        turn_m = (
            u_turn_costs(graph) + self._leaving_m[graph.turn_from] + (0 if turn_cost is None else turn_cost)
        )
        self._costs = (edge_cost.astype(np.float64), turn_m, conditions.closed.parts)

    def table(
        self,
        sources: Sequence[SnappedPlace],
        destinations: Sequence[SnappedPlace],
        reconnected: Callable[[SnappedPlace], SnappedPlace],
    ) -> Table:
        """Every source to every destination. Where no route leads, an end that is cut off is moved."""
        every_source, rows = _with_moved(sources, reconnected)
        every_destination, columns = _with_moved(destinations, reconnected)
        whole, table = (
            self._between(every_source, every_destination),
            Table(*np.full((2, len(sources), len(destinations)), np.nan)),
        )
        for row, column in product(rows, columns):
            missing = np.isnan(table.length_m)
            for figures, found in zip(table, whole, strict=True):
                figures[missing] = found[np.ix_(row, column)][missing]
        return table

    def _between(self, sources: Sequence[SnappedPlace], destinations: Sequence[SnappedPlace]) -> Table:
        network, frontier = self._network, new_frontier(self._graph)
        end_edges = [last_edges(network, stop.end, self._conditions.closed) for stop in destinations]
        for stop, arrivals in zip(destinations, end_edges, strict=True):
            arrivals["penalty_m"] += 0 if stop.choices else self._leaving_m[arrivals["edge"]]
        offsets, every = ragged.offsets_of([len(each) for each in end_edges]), np.concatenate(end_edges)
        is_wanted, owner = np.zeros(network.edge_count, bool), ragged.owners(offsets)
        is_wanted[every["edge"]] = [edge not in self._conditions.closed for edge in every["edge"].tolist()]
        wanted = Destinations(offsets, every, is_wanted)
        junctions = np.array([-1 if stop.on_road else stop.node for stop in destinations])

        table = Table(*np.full((2, len(sources), len(destinations)), np.nan))
        for row, source in enumerate(sources):
            tree = cheapest_tree(self._graph, frontier, self._costs, first_edges(network, source.end), wanted)
            tree.spans[:, 1] = tree.spans.max(1)  # such cells are filled again below
            self._fill(
                table, row, np.arange(len(destinations)), tree.offsets, RoadPath(tree.edges, tree.spans)
            )
            # A tree has each edge once, and a way to a point behind the source needs the source's twice.
            own = [choice.position.edge for choice in source.choices]
            for column in np.unique(owner[np.isin(every["edge"], own) | np.isin(every["linked"], own)]):
                path = self._path(source, destinations[column])
                self._fill(table, row, column[None], np.array([0, len(path.edges)]), path)
            for figures in () if source.on_road else table:
                figures[row, junctions == source.node] = 0
        return table

    def _path(self, source: SnappedPlace, destination: SnappedPlace) -> RoadPath:
        ends = ends_of(self._network, source.end, destination.end, closed=self._conditions.closed)
        edges = self._dataset.closures.path(self._finder, ends, self._conditions.moment_s, self._conditions)
        return ends.path([] if edges is None else edges.tolist())

    def _fill(
        self, table: Table, row: int, columns: NDArray[np.int64], offsets: NDArray[np.int64], paths: RoadPath
    ) -> None:
        found = np.diff(offsets) > 0
        table.duration_s[row, columns] = table.length_m[row, columns] = np.nan
        if found.any():
            offsets, columns = np.unique(offsets), columns[found]
            table.duration_s[row, columns] = self._durations.of_paths(
                offsets, paths, self._context, door_to_door=True
            ).total_s
            table.length_m[row, columns] = np.add.reduceat(
                paths.driven * self._network.length_m[paths.edges], offsets[:-1]
            )


def _with_moved(
    stops: Sequence[SnappedPlace], reconnected: Callable[[SnappedPlace], SnappedPlace]
) -> tuple[list[SnappedPlace], NDArray[np.int64]]:
    """The stops and then those that would move, and the position of each as it is and as moved."""
    every, positions = list(stops), np.tile(np.arange(len(stops)), (2, 1))
    for at, stop in enumerate(stops):
        if (moved := reconnected(stop)) != stop:
            positions[1, at] = len(every)
            every.append(moved)
    return every, positions
