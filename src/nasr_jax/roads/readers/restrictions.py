"""Barriers and turn restrictions as the sequences of edges that they forbid."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product

from nasr_jax.roads.access import CLOSED, OPEN, Access
from nasr_jax.roads.readers.edge_variants import EdgeSequence
from nasr_jax.roads.readers.junctions import Road
from nasr_jax.roads.readers.osm import OsmRoads, Restriction


class _Graph:
    """The roads at each junction, by their positions."""

    def __init__(self, roads: list[Road]) -> None:
        self.roads = roads
        self.arriving: dict[int, list[int]] = defaultdict(list)
        self.leaving: dict[int, list[int]] = defaultdict(list)
        self.ending_with: dict[int, list[int]] = defaultdict(list)
        for position, road in enumerate(roads):
            self.arriving[road.edge.v].append(position)
            self.leaving[road.edge.u].append(position)
            self.ending_with[road.last.way].append(position)

    def after(self, road: int) -> list[int]:
        return self.leaving[self.roads[road].edge.v]

    def is_u_turn(self, entry: int, onward: int) -> bool:
        return self.roads[onward].first == self.roads[entry].last.reversed()


def restricted_paths(osm: OsmRoads, roads: list[Road]) -> dict[EdgeSequence, Access]:
    """The access to each sequence of two or more roads that is not simply open."""
    graph = _Graph(roads)
    rules: dict[EdgeSequence, Access] = defaultdict(lambda: OPEN)
    for node, access in osm.barriers.items():
        for turn in product(graph.arriving[node], graph.leaving[node]):
            # A private gate adds nothing to a road that is private already.
            before = roads[turn[0]].edge.access
            if not graph.is_u_turn(*turn) and before & access != before:
                rules[turn] &= access

    prescribing = []
    for restriction in osm.restrictions:
        paths = _paths(graph, restriction)
        if not paths:
            osm.dropped["turn restrictions that fit no turn of the network"] += 1
        elif restriction.kind.startswith("only_"):
            prescribing.append((restriction, paths))
        else:
            for path in paths:
                rules[path] &= restriction.access

    # Several `only` restrictions from one road, at the same hours, allow what any of them does.
    prescribed: dict[tuple[int, Access], list[EdgeSequence]] = defaultdict(list)
    for restriction, paths in prescribing:
        possible = [path for path in paths if not _is_closed(path, rules)]
        osm.dropped["turn restrictions that prescribe a banned turn"] += not possible
        for path in possible:
            prescribed[path[0], restriction.access].append(path)
    for (_, access), paths in prescribed.items():
        for path in _deviations(graph, paths):
            rules[path] &= access
    return dict(rules)


def _is_closed(path: EdgeSequence, rules: dict[EdgeSequence, Access]) -> bool:
    parts = (path[start:end] for start in range(len(path)) for end in range(start + 2, len(path) + 1))
    return any(rules.get(part) == CLOSED for part in parts)


def _deviations(graph: _Graph, paths: list[EdgeSequence]) -> set[EdgeSequence]:
    """Every way to follow one of the paths for a while, and then none of them."""
    allowed = {path[:size] for path in paths for size in range(2, len(path) + 1)}
    begun = {path[:size] for path in paths for size in range(1, len(path))}
    return {(*start, onward) for start in begun for onward in graph.after(start[-1])} - allowed


def _paths(graph: _Graph, restriction: Restriction) -> list[EdgeSequence]:
    """The path from each `from` to each `to`, unless a way runs on and leaves it unclear."""
    found = []
    for from_way, to_way in product(restriction.from_ways, restriction.to_ways):
        paths = [
            (*start, onward)
            for entry in graph.ending_with[from_way]
            for start in _through_via(graph, restriction, entry)
            for onward in graph.after(start[-1])
            if graph.roads[onward].first.way == to_way
        ]
        if restriction.kind.endswith("u_turn") and from_way == to_way and not restriction.via_ways:
            found += [path for path in paths if graph.is_u_turn(*path)]
        elif len(paths) == 1:
            found += paths
    return found


def _through_via(graph: _Graph, restriction: Restriction, entry: int) -> Iterator[EdgeSequence]:
    """The paths from an entry to the via node, or along all the via ways however they are listed."""
    roads = graph.roads
    if not restriction.via_ways:
        if roads[entry].edge.v == restriction.via_node:
            yield (entry,)
        return
    paths: list[EdgeSequence] = [(entry,)]
    while paths:
        path = paths.pop()
        ways = [roads[road].first.way for road in path[1:]]
        if restriction.via_ways == set(ways):
            yield path
        passed = {roads[road].edge.v for road in path}
        for onward in graph.after(path[-1]):
            way = roads[onward].first.way
            is_next = way in restriction.via_ways and (way not in ways or way == ways[-1])
            if is_next and roads[onward].edge.v not in passed:
                paths.append((*path, onward))
