"""The ways, barriers and turn restrictions of OpenStreetMap data that matter to a profile."""

import itertools
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from nasr_jax.files.values import clean_text
from nasr_jax.roads.access import CLOSED, OPEN, Access
from nasr_jax.roads.classes import FERRY
from nasr_jax.roads.geometry import line_length_m
from nasr_jax.roads.readers.elements import Elements, RelationElement, WayElement
from nasr_jax.roads.readers.profiles import Profile, Rules
from nasr_jax.roads.readers.tags import duration_s, is_roundabout, speed_kph

_UNREADABLE = "conditions that cannot be read"
_DRIVEWAYS = {"driveway", "parking_aisle", "parking", "drive-through", "slipway"}
# For a crossing that states no duration. It is slow, to allow for boarding.
_FERRY_KPH = 10.0


class Way(NamedTuple):
    """A usable way. Each pair is for the order of its nodes, then for the opposite direction."""

    nodes: list[int]
    highway: str
    name: str
    access: tuple[Access, Access]
    maxspeed_kph: tuple[float, float]
    is_driveway: bool
    roundabout: bool


class Restriction(NamedTuple):
    """A turn restriction through one node, or else through ways."""

    kind: str
    access: Access
    """To the turns that it bans."""
    from_ways: frozenset[int]
    via_node: int | None
    via_ways: frozenset[int]
    to_ways: frozenset[int]


@dataclass
class OsmRoads:
    """What a file holds. A way at an extract's edge may name nodes that `places` lacks."""

    places: dict[int, tuple[float, float]]
    dropped: Counter[str]
    ways: dict[int, Way] = field(default_factory=dict)
    barriers: dict[int, Access] = field(default_factory=dict)
    restrictions: set[Restriction] = field(default_factory=set)


def osm_roads(elements: Elements, profile: Profile) -> OsmRoads:
    """Apply a profile to the elements."""
    places, node_tags = elements.nodes(node for way in elements.ways.values() for node in way.nodes)
    roads = OsmRoads(places, elements.dropped.copy())
    _add_ways(roads, elements.ways, profile)
    for node, tags in node_tags.items():
        rules = Rules(profile, tags)
        if (access := rules.node()) != OPEN:
            roads.barriers[node] = access
        roads.dropped[_UNREADABLE] += len(rules.unreadable)
    for relation in elements.relations.values():
        rules = Rules(profile, relation.tags)
        _add_restrictions(roads, relation, rules)
        roads.dropped[_UNREADABLE] += len(rules.unreadable)
    return roads


def _add_ways(roads: OsmRoads, ways: dict[int, WayElement], profile: Profile) -> None:
    # Names aside, most ways have the same few sets of tags.
    @cache
    def read(tags: frozenset[tuple[str, str]]) -> tuple[Way | str, int]:
        rules = Rules(profile, dict(tags))
        return _kind_of_way(rules), len(rules.unreadable)

    for way_id, way in ways.items():
        kind, unreadable = read(frozenset(tag for tag in way.tags.items() if "name" not in tag[0]))
        roads.dropped[_UNREADABLE] += unreadable
        if isinstance(kind, str):
            roads.dropped[kind] += 1
            continue
        if kind.highway == FERRY:
            speed = _ferry_kph(roads, way)
            kind = kind._replace(maxspeed_kph=(speed, speed))
        name = clean_text(way.tags.get("name") or way.tags.get("ref", ""))
        nodes = [node for node, _ in itertools.groupby(way.nodes)]
        roads.ways[way_id] = kind._replace(nodes=nodes, name=name)


def _kind_of_way(rules: Rules) -> Way | str:
    """A way with these tags, as yet without nodes or a name, or else the reason to leave it out."""
    if reason := rules.why_no_road():
        return reason
    tags, access = rules.tags, rules.way()
    if access == (CLOSED, CLOSED):
        return "ways closed to the profile"
    limits = (tags.get(f"maxspeed:{side}") or tags.get("maxspeed", "") for side in ("forward", "backward"))
    forward, backward = map(speed_kph, limits)
    highway = FERRY if rules.is_ferry else tags["highway"]
    is_driveway = highway == "service" and tags.get("service") in _DRIVEWAYS
    roundabout = is_roundabout(tags.get("junction", ""))
    return Way([], highway, "", access, (forward, backward), is_driveway, roundabout)


def _ferry_kph(roads: OsmRoads, way: WayElement) -> float:
    """The speed at which the whole way takes its `duration`."""
    points = np.array([roads.places[node] for node in way.nodes if node in roads.places]).reshape(-1, 2)
    length_m = line_length_m(points)
    seconds = duration_s(way.tags.get("duration", ""))
    roads.dropped["durations of ferries that cannot be read"] += "duration" in way.tags and not seconds
    return 3.6 * length_m / seconds if seconds and length_m else _FERRY_KPH


def _add_restrictions(roads: OsmRoads, relation: RelationElement, rules: Rules) -> None:
    def refs(role: str, kind: str) -> frozenset[int]:
        return frozenset(member[2] for member in relation.members if member[:2] == (role, kind))

    meanings, via_nodes, via_ways = list(rules.restrictions()), refs("via", "n"), refs("via", "w")
    if not meanings:
        roads.dropped["turn restrictions for other vehicles"] += not rules.unreadable
    elif not via_ways and len(via_nodes) != 1:
        roads.dropped["turn restrictions without one via node or via ways"] += 1
    else:
        via_node = None if via_ways else min(via_nodes)
        roads.restrictions.update(
            Restriction(kind, access, refs("from", "w"), via_node, via_ways, refs("to", "w"))
            for kind, access in meanings
        )
