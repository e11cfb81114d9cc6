"""Leaving out the driveways and parking aisles that are not worth a junction."""

import itertools
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads import ragged
from nasr_jax.roads.access import CLOSED
from nasr_jax.roads.geometry import LocalPlane
from nasr_jax.roads.network import components_of
from nasr_jax.roads.readers.osm import OsmRoads, Way

NEAR_M = 50.0
"""A place this near to a road is served by that road."""

_SPACING_M = 20.0


def drop_short_driveways(osm: OsmRoads) -> None:
    """Remove each connected group of them that stays near other roads and links none that need it.

    Each one that is kept cuts a street in two, and a route's cost grows with its junctions.
    """
    from scipy.spatial import KDTree

    named = {way for rule in osm.restrictions for way in rule.from_ways | rule.via_ways | rule.to_ways}
    minor = {way_id: way for way_id, way in osm.ways.items() if way.is_driveway and way_id not in named}
    major = [way for way_id, way in osm.ways.items() if way_id not in minor]
    if not minor or not (major_steps := _steps(osm, major)):
        return
    plane = LocalPlane(*osm.places[min(major_steps)[0]])
    roads = KDTree(_points_along(osm, major_steps, plane))
    part = _components(major_steps, "strong")
    for group in _groups(minor, part):
        steps = _steps(osm, (minor[way_id] for way_id in group))
        links = len({part[node] for step in steps for node in step if node in part}) > 1
        if steps and not links and roads.query(_points_along(osm, steps, plane))[0].max() <= NEAR_M:
            osm.dropped[f"driveways and parking aisles within {NEAR_M:g} m of a road"] += len(group)
            for way_id in group:
                del osm.ways[way_id]


def _steps(osm: OsmRoads, ways: Iterable[Way]) -> list[tuple[int, int]]:
    """Each pair of nodes that may be driven from the first to the second."""
    return [
        step
        for way in ways
        for nodes, access in zip((way.nodes, way.nodes[::-1]), way.access, strict=True)
        if access != CLOSED
        for step in itertools.pairwise(nodes)
        if step[0] in osm.places and step[1] in osm.places
    ]


def _points_along(osm: OsmRoads, steps: list[tuple[int, int]], plane: LocalPlane) -> NDArray[np.float64]:
    lonlat = np.array([osm.places[node] for step in steps for node in step])
    xy = plane.project(*lonlat.T)
    start, span = xy[::2], xy[1::2] - xy[::2]
    counts = 2 + (np.hypot(*span.T) // _SPACING_M).astype(np.int64)
    offsets = ragged.offsets_of(counts)
    step = ragged.owners(offsets)
    share = (np.arange(len(step)) - offsets[step]) / (counts[step] - 1)
    return np.asarray(start[step] + share[:, None] * span[step])


def _groups(minor: dict[int, Way], on_roads: dict[int, int]) -> list[list[int]]:
    """The ways that meet away from other roads."""
    first_at: dict[int, int] = {}
    meetings = [(way_id, way_id) for way_id in minor]
    for way_id, way in minor.items():
        meetings += [
            (way_id, first_at.setdefault(node, way_id)) for node in way.nodes if node not in on_roads
        ]
    groups = defaultdict(list)
    for way_id, group in _components(meetings, "weak").items():
        groups[group].append(way_id)
    return list(groups.values())


def _components(links: list[tuple[int, int]], connection: str) -> dict[int, int]:
    ids, ends = np.unique(np.array(links).ravel(), return_inverse=True)
    labels = components_of(ends[::2], ends[1::2], len(ids), connection=connection)
    return dict(zip(ids.tolist(), labels.tolist(), strict=True))
