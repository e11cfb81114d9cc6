"""OpenStreetMap's ways to edges between junctions, with their geometry and their turn bans."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nasr_jax.roads.geometry import haversine_m
from nasr_jax.roads.readers.draft import Ban, Edge, NetworkDraft, packed
from nasr_jax.roads.readers.osm import OsmRoads, Restriction


class _Stretch(NamedTuple):
    """Part of one way, in one direction, that meets no other way except at its ends."""

    way: int
    nodes: tuple[int, ...]
    side: int
    """0 in the order of the way's nodes, 1 against it."""

    def reversed(self) -> "_Stretch":
        return _Stretch(self.way, self.nodes[::-1], 1 - self.side)


class _Road(NamedTuple):
    """An edge, with the stretches by which it starts and ends."""

    edge: Edge
    first: _Stretch
    last: _Stretch


def add_osm_roads(draft: NetworkDraft, osm: OsmRoads) -> None:
    """Add the junctions, edges and bans. A road runs on through a node where only its tags change."""
    draft.dropped.update(osm.dropped)
    leaving: dict[int, list[_Stretch]] = defaultdict(list)
    for stretch in _stretches(osm, draft.dropped):
        for directed in (stretch, stretch.reversed()):
            leaving[directed.nodes[0]].append(directed)
    vias = {restriction.via for restriction in osm.restrictions}
    junctions = {node for node, out in leaving.items() if node in vias or not _runs_through(osm, out)}

    roads, parallel = [], Counter[tuple[int, int]]()
    for chain in _chains(leaving, junctions):
        if _is_open(osm, chain[0]):
            ends = (chain[0].nodes[0], chain[-1].nodes[-1])
            roads.append(_Road(_edge(osm, chain, key=parallel[ends]), chain[0], chain[-1]))
            draft.add_edge(draft.name, roads[-1].edge)
            parallel[ends] += 1
    for node in junctions:
        draft.add_node(draft.name, node, *osm.places[node])
    for ban in _bans(osm, roads, draft.dropped):
        draft.add_ban(draft.name, ban)


def _stretches(osm: OsmRoads, dropped: Counter[str]) -> Iterator[_Stretch]:
    runs = []
    for way_id, way in sorted(osm.ways.items()):
        # A way that leaves the extract and comes back must not be joined across the gap.
        parts = [list(run) for known, run in itertools.groupby(way.nodes, osm.places.__contains__) if known]
        runs += [(way_id, part) for part in parts if len(part) > 1]
        dropped["parts of ways beyond the file's edge"] += parts != [way.nodes]
    uses = Counter(node for _, nodes in runs for node in nodes)
    for way_id, nodes in runs:
        cuts = [0, *(at for at in range(1, len(nodes) - 1) if uses[nodes[at]] > 1), len(nodes) - 1]
        for start, end in itertools.pairwise(cuts):
            yield _Stretch(way_id, tuple(nodes[start : end + 1]), 0)


def _is_open(osm: OsmRoads, stretch: _Stretch) -> bool:
    return osm.ways[stretch.way].is_open[stretch.side]


def _runs_through(osm: OsmRoads, out: list[_Stretch]) -> bool:
    """Whether a node joins just two stretches, and whoever arrives by one may leave by the other."""
    return len(out) == 2 and all(
        _is_open(osm, one.reversed()) == _is_open(osm, other) for one, other in itertools.permutations(out)
    )


def _chains(leaving: dict[int, list[_Stretch]], junctions: set[int]) -> Iterator[list[_Stretch]]:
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


def _edge(osm: OsmRoads, chain: list[_Stretch], *, key: int) -> Edge:
    nodes = [chain[0].nodes[0], *(node for stretch in chain for node in stretch.nodes[1:])]
    points = np.array([osm.places[node] for node in nodes])
    lengths_m = [1.0]
    if len(chain) > 1:
        starts = np.cumsum([0, *(len(stretch.nodes) - 1 for stretch in chain[:-1])])
        lengths_m = np.add.reduceat(haversine_m(*points[:-1].T, *points[1:].T), starts).tolist()
    # Each tag takes the value that holds for the greatest length. A stated value beats none.
    highway, name, speed = Counter[str](), Counter[str](), Counter[float]()
    for stretch, length_m in zip(chain, lengths_m, strict=True):
        way, weight = osm.ways[stretch.way], 1 + round(100 * length_m)
        highway[way.highway] += weight
        name[way.name] += weight if way.name else 0
        speed[way.maxspeed_kph[stretch.side]] += weight if way.maxspeed_kph[stretch.side] else 0
    return Edge(
        nodes[0], nodes[-1], key, shape=packed(points), highway=highway.most_common(1)[0][0],
        name=name.most_common(1)[0][0], maxspeed_kph=speed.most_common(1)[0][0],
    )  # fmt: skip


def _bans(osm: OsmRoads, roads: list[_Road], dropped: Counter[str]) -> Iterator[Ban]:
    arriving, leaving = defaultdict(list), defaultdict(list)
    for road in roads:
        arriving[road.edge.v].append(road)
        leaving[road.edge.u].append(road)
    banned: set[tuple[_Road, _Road]] = set()
    prescribed: set[tuple[_Road, _Road]] = set()
    for restriction in osm.restrictions:
        turns = _turns(restriction, arriving[restriction.via], leaving[restriction.via])
        if not turns:
            dropped["turn restrictions that fit no turn of the network"] += 1
        (prescribed if restriction.kind.startswith("only_") else banned).update(turns)
    banned |= {(entry, onward) for entry, _ in prescribed for onward in leaving[entry.edge.v]} - prescribed
    for entry, onward in banned:
        yield Ban(entry.edge.u, entry.edge.v, onward.edge.v, entry.edge.key, onward.edge.key)


def _turns(
    restriction: Restriction, arriving: list[_Road], leaving: list[_Road]
) -> list[tuple[_Road, _Road]]:
    """The turns that a restriction names. None if a way runs through the node and leaves that unclear."""
    entries = [road for road in arriving if road.last.way in restriction.from_ways]
    exits = [road for road in leaving if road.first.way in restriction.to_ways]
    turns = list(itertools.product(entries, exits))
    if restriction.kind.endswith("u_turn") and restriction.from_ways == restriction.to_ways:
        return [(entry, onward) for entry, onward in turns if onward.first == entry.last.reversed()]
    is_clear = len(entries) <= len(restriction.from_ways) and len(exits) <= len(restriction.to_ways)
    return turns if is_clear else []
