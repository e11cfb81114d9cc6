"""OpenStreetMap's ways to edges between junctions, with their geometry."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from nasr_jax.roads.access import CLOSED, OPEN, Access
from nasr_jax.roads.classes import FERRY
from nasr_jax.roads.geometry import haversine_m, line_length_m
from nasr_jax.roads.readers.draft import Edge, packed
from nasr_jax.roads.readers.osm import OsmRoads

_Value = TypeVar("_Value", str, float)


class Stretch(NamedTuple):
    """Part of one way, in one direction, that meets no other way except at its ends."""

    way: int
    nodes: tuple[int, ...]
    side: int
    """0 in the order of the way's nodes, 1 against it."""

    def reversed(self) -> "Stretch":
        """The same part in the other direction."""
        return Stretch(self.way, self.nodes[::-1], 1 - self.side)


class Road(NamedTuple):
    """An edge, with the stretches by which it starts and ends."""

    edge: Edge
    first: Stretch
    last: Stretch


def roads_between_junctions(osm: OsmRoads) -> list[Road]:
    """The directed edges. A road runs on through a node where only its name, class or speed limit changes."""
    leaving: dict[int, list[Stretch]] = defaultdict(list)
    for stretch in _stretches(osm):
        for directed in (stretch, stretch.reversed()):
            leaving[directed.nodes[0]].append(directed)
    via_nodes = {restriction.via_node for restriction in osm.restrictions}
    via_ways = {way for restriction in osm.restrictions for way in restriction.via_ways}
    junctions = {
        node
        for node, out in leaving.items()
        if node in via_nodes or any(stretch.way in via_ways for stretch in out) or not _runs_through(osm, out)
    }
    roads, parallel = [], Counter[tuple[int, int]]()
    for chain in _chains(leaving, junctions):
        if _access(osm, chain[0]) != CLOSED:
            ends = (chain[0].nodes[0], chain[-1].nodes[-1])
            roads.append(Road(_edge(osm, chain, key=parallel[ends]), chain[0], chain[-1]))
            parallel[ends] += 1
    return roads


def _stretches(osm: OsmRoads) -> Iterator[Stretch]:
    runs = []
    for way_id, way in sorted(osm.ways.items()):
        # A way that leaves the extract and comes back must not be joined across the gap.
        parts = [list(run) for known, run in itertools.groupby(way.nodes, osm.places.__contains__) if known]
        runs += [(way_id, part) for part in parts if len(part) > 1]
        osm.dropped["parts of ways beyond the file's edge"] += parts != [way.nodes]
    uses = Counter(node for _, nodes in runs for node in nodes)
    uses.update(osm.barriers.keys())
    for way_id, nodes in runs:
        cuts = [0, *(at for at in range(1, len(nodes) - 1) if uses[nodes[at]] > 1), len(nodes) - 1]
        for start, end in itertools.pairwise(cuts):
            yield Stretch(way_id, tuple(nodes[start : end + 1]), 0)


def _access(osm: OsmRoads, stretch: Stretch) -> Access:
    return osm.ways[stretch.way].access[stretch.side]


def _runs_through(osm: OsmRoads, out: list[Stretch]) -> bool:
    """Whether a node joins just two stretches of road, and whoever arrives by one may leave by the other."""
    if len(out) != 2 or any(osm.ways[stretch.way].highway == FERRY for stretch in out):
        return False
    barrier = osm.barriers.get(out[0].nodes[0], OPEN)
    return all(
        _access(osm, one.reversed()) == _access(osm, other) == _access(osm, other) & barrier
        for one, other in itertools.permutations(out)
    )


def _chains(leaving: dict[int, list[Stretch]], junctions: set[int]) -> Iterator[list[Stretch]]:
    """Each run of stretches from one junction to the next. A ring that has no junction gains one."""
    passed: set[int] = set()
    for start in [*sorted(junctions), *sorted(leaving.keys() - junctions)]:
        if start in passed:
            continue
        junctions.add(start)
        for first in leaving[start]:
            chain = [first]
            while (node := chain[-1].nodes[-1]) not in junctions:
                passed.add(node)
                one, other = leaving[node]
                chain.append(other if one == chain[-1].reversed() else one)
            yield chain


def _edge(osm: OsmRoads, chain: list[Stretch], *, key: int) -> Edge:
    nodes = [chain[0].nodes[0], *(node for stretch in chain for node in stretch.nodes[1:])]
    points = np.array([osm.places[node] for node in nodes])
    ways = [osm.ways[stretch.way] for stretch in chain]
    speeds = [way.maxspeed_kph[stretch.side] for way, stretch in zip(ways, chain, strict=True)]

    def prevailing(values: list[_Value]) -> _Value:
        """The value that holds for the greatest length. A stated value beats none."""
        if len(set(values)) == 1:
            return values[0]
        starts = np.cumsum([0, *(len(stretch.nodes) - 1 for stretch in chain[:-1])])
        lengths_m = np.add.reduceat(haversine_m(*points[:-1].T, *points[1:].T), starts)
        weights = Counter[_Value]()
        for value, length_m in zip(values, lengths_m.tolist(), strict=True):
            weights[value] += 1 + round(100 * length_m) if value else 0
        return weights.most_common(1)[0][0]

    return Edge(
        nodes[0],
        nodes[-1],
        key,
        length_m=round(line_length_m(points), 2),
        shape=packed(points),
        highway=prevailing([way.highway for way in ways]),
        name=prevailing([way.name for way in ways]),
        maxspeed_kph=prevailing(speeds),
        access=_access(osm, chain[0]),
        roundabout=all(way.roundabout for way in ways),
        point_ids=tuple(nodes),
    )
