"""Durations and lengths between many places, from one search for each source.

A cell's route is the cheapest under the driver's learned costs, and so is often the recommended one.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads import ragged
from nasr_jax.roads.conditions import Closures, Conditions, longest_s
from nasr_jax.roads.edge_set import EdgeSet
from nasr_jax.roads.ends import ends_of, first_edges, last_edges
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.paths import FixedCosts, PathFinder, doubling_back, new_frontier, u_turn_costs
from nasr_jax.roads.positions import RoadPath
from nasr_jax.roads.trees import Destinations, cheapest_tree
from nasr_jax.roads.turns import turn_graph
from nasr_jax.routing.drivers import Context
from nasr_jax.routing.durations import Durations, Timed
from nasr_jax.routing.stops import SnappedPlace

# Leaving an ends-only road costs this much, which a trip that starts on one pays whichever way it goes.
_SHORTCUT_M = 2e5


class Table(NamedTuple):
    """A row for each source and a column for each destination. NaN where no legal route leads."""

    duration_s: NDArray[np.float64]
    length_m: NDArray[np.float64]


class TableStop(NamedTuple):
    """A source or a destination."""

    place: SnappedPlace  # at the departure
    off_closed: Callable[[EdgeSet], SnappedPlace]  # where it is when other roads are closed


class TableSearch:
    """Fills tables for one driver and departure, on one thread."""

    def __init__(self, durations: Durations, context: Context, closures: Closures) -> None:
        self._dataset, self._durations, self._context = context.memory.run.dataset, durations, context
        self._network, self._closures = self._dataset.network, closures
        self._graph = turn_graph(self._network, u_turns=True)
        self._edge_cost, self._turn_cost = context.plain_costs()
        self._finder = PathFinder(self._network, self._edge_cost, self._turn_cost)

    def table(
        self,
        sources: Sequence[TableStop],
        destinations: Sequence[TableStop],
        reconnected: Callable[[SnappedPlace], SnappedPlace],
    ) -> Table:
        """Every source to every destination. Where no route leads, an end that is cut off is moved."""
        every_source, rows = _with_moved(sources, reconnected)
        every_destination, columns = _with_moved(destinations, reconnected)
        whole = self._between([stop.place for stop in every_source], every_destination)
        table = Table(*np.full((2, len(sources), len(destinations)), np.nan))
        for row, column in product(rows, columns):
            missing = np.isnan(table.length_m)
            for figures, found in zip(table, whole, strict=True):
                figures[missing] = found[np.ix_(row, column)][missing]
        return table

    def _between(self, sources: Sequence[SnappedPlace], destinations: Sequence[TableStop]) -> Table:
        """The steps of `Closures.revised`, taken for all cells at once as far as they can be."""
        conditions = self._context.conditions
        table, unsure = self._by_trees(sources, [stop.place for stop in destinations], conditions)
        if self._closures.has_hours and conditions.moment_s is not None:
            until_s = conditions.moment_s + longest_s(table.duration_s)
            late = until_s >= self._closures.first_opening_s(conditions, until_s.max())
            if late.any():
                opened = self._closures.until(conditions, until_s.max())
                places = [stop.off_closed(opened.closed) for stop in destinations]
                again, unsure_again = self._by_trees(sources, places, opened)
                for first, second in zip((*table, unsure), (*again, unsure_again), strict=True):
                    first[late] = second[late]
        for row, column in np.argwhere(unsure):
            table.duration_s[row, column], table.length_m[row, column] = self._cell(
                sources[row], destinations[column]
            )
        return table

    def _by_trees(
        self, sources: Sequence[SnappedPlace], destinations: Sequence[SnappedPlace], conditions: Conditions
    ) -> tuple[Table, NDArray[np.bool_]]:
        """A table, and the cells of it that need a search of their own."""
        network, frontier = self._network, new_frontier(self._graph)
        costs, leaving_m = self._costs(conditions)
        end_edges = [last_edges(network, stop.end, conditions.closed) for stop in destinations]
        for stop, arrivals in zip(destinations, end_edges, strict=True):
            arrivals["penalty_m"] += 0 if stop.choices else leaving_m[arrivals["edge"]]
        offsets, every = ragged.offsets_of([len(each) for each in end_edges]), np.concatenate(end_edges)
        is_wanted, owner = np.zeros(network.edge_count, bool), ragged.owners(offsets)
        is_wanted[every["edge"]] = [edge not in conditions.closed for edge in every["edge"].tolist()]
        wanted = Destinations(offsets, every, is_wanted)
        junctions = np.array([-1 if stop.on_road else stop.node for stop in destinations])

        table = Table(*np.full((2, len(sources), len(destinations)), np.nan))
        unsure = np.zeros(table.length_m.shape, bool)
        for row, source in enumerate(sources):
            tree = cheapest_tree(self._graph, frontier, costs, first_edges(network, source.end), wanted)
            tree.spans[:, 1] = tree.spans.max(1)  # such cells get a search of their own
            if len(columns := np.flatnonzero(np.diff(tree.offsets))):
                bounds, paths = np.unique(tree.offsets), RoadPath(tree.edges, tree.spans)
                timed, table.length_m[row, columns] = self._measured(bounds, paths)
                table.duration_s[row, columns] = timed.total_s
                unsure[row, columns[self._offending(bounds, paths.edges, timed.step_s, conditions)]] = True
            # A tree has each edge once, and a way to a point behind the source needs the source's twice.
            own = [choice.position.edge for choice in source.choices]
            unsure[row, owner[np.isin(every["edge"], own) | np.isin(every["linked"], own)]] = True
            for figures in () if source.on_road else (*table, unsure):
                figures[row, junctions == source.node] = 0
        return table, unsure

    def _costs(self, conditions: Conditions) -> tuple[FixedCosts, NDArray[np.floating]]:
        """Those of a tree, and what they add for leaving each edge."""
        network, graph = self._network, self._graph
        restricted = self._closures.restricted_at(conditions.moment_s, conditions.until_s)
        is_public = np.zeros(network.node_count, bool)
        is_public[network.edge_from[~restricted]] = True
        leaving_m = _SHORTCUT_M * (restricted & is_public[network.edge_to])
        turn_m = u_turn_costs(graph) + leaving_m[graph.turn_from]
        turn_m += 0 if self._turn_cost is None else self._turn_cost
        return (self._edge_cost.astype(np.float64), turn_m, conditions.closed.parts), leaving_m

    def _offending(
        self,
        offsets: NDArray[np.int64],
        edges: NDArray[np.int32],
        step_s: NDArray[np.float64],
        conditions: Conditions,
    ) -> list[int]:
        """Those of some paths that may break a road's hours, or that evade a ban."""
        network, owner, found = self._network, ragged.owners(offsets), []
        if self._closures.has_hours:
            before_s = np.cumsum(step_s) - step_s
            elapsed_s = before_s - before_s[offsets[owner]]
            found += owner[self._closures.stricter_steps(conditions, edges, elapsed_s)].tolist()
        if len(network.banned_turns):
            turning = owner[1:][network.edge_to[edges[1:]] == network.edge_from[edges[:-1]]]
            for path in np.flatnonzero(np.bincount(turning) > 1).tolist():
                if doubling_back(network, edges[offsets[path] : offsets[path + 1]]) != NO_EDGE:
                    found.append(path)
        return found

    def _cell(self, source: SnappedPlace, destination: TableStop) -> tuple[float, float]:
        """A duration and a length, by a search of their own."""
        closures, conditions, place = self._closures, self._context.conditions, destination.place
        while True:
            ends = ends_of(self._network, source.end, place.end, closed=conditions.closed)
            edges = self._finder.between(ends, closed=closures.for_leg(ends, conditions))
            if edges is None:
                figures = (np.nan, np.nan)
                again = closures.revised(ends, conditions, None) or closures.widened(ends, conditions)
            elif len((path := ends.path(edges.tolist()).trimmed()).edges):
                timed, length_m = self._measured(np.array([0, len(path.edges)]), path)
                figures = (timed.total_s[0], length_m[0])
                again = closures.revised(ends, conditions, (path, timed.step_s))
            else:
                return 0.0, 0.0
            if again is None:
                return figures
            conditions, place = again, destination.off_closed(closures.for_destination(again))

    def _measured(self, offsets: NDArray[np.int64], paths: RoadPath) -> tuple[Timed, NDArray[np.float64]]:
        """The times and the lengths of some paths."""
        timed = self._durations.of_paths(offsets, paths, self._context, door_to_door=True)
        return timed, np.add.reduceat(paths.driven * self._network.length_m[paths.edges], offsets[:-1])


def _with_moved(
    stops: Sequence[TableStop], reconnected: Callable[[SnappedPlace], SnappedPlace]
) -> tuple[list[TableStop], NDArray[np.int64]]:
    """The stops and then those that would move, and the position of each as it is and as moved."""
    every, positions = list(stops), np.tile(np.arange(len(stops)), (2, 1))
    for at, stop in enumerate(stops):
        if (moved := reconnected(stop.place)) != stop.place:
            positions[1, at] = len(every)
            every.append(_staying(moved))
    return every, positions


def _staying(place: SnappedPlace) -> TableStop:
    return TableStop(place, lambda _: place)
