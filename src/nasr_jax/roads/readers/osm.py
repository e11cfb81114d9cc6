"""The ways and turn restrictions of an OpenStreetMap file that matter to a profile."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from nasr_jax.errors import InputError
from nasr_jax.files.extras import import_format
from nasr_jax.files.options import TableOptions
from nasr_jax.files.sources import Member
from nasr_jax.files.text import xml_blocks
from nasr_jax.files.values import clean_text
from nasr_jax.roads.readers.profiles import Profile
from nasr_jax.roads.readers.tags import speed_kph

PBF_SIGNATURE = rb".{4}\n\tOSMHeader"


class Way(NamedTuple):
    """A usable way. Each pair is for the order of its nodes, then for the opposite direction."""

    nodes: list[int]
    highway: str
    name: str
    is_open: tuple[bool, bool]
    maxspeed_kph: tuple[float, float]


class Restriction(NamedTuple):
    """A turn restriction through a node."""

    kind: str
    from_ways: frozenset[int]
    via: int
    to_ways: frozenset[int]


@dataclass
class OsmRoads:
    """What a file holds. A way at an extract's edge may name nodes that `places` lacks."""

    ways: dict[int, Way] = field(default_factory=dict)
    places: dict[int, tuple[float, float]] = field(default_factory=dict)
    restrictions: set[Restriction] = field(default_factory=set)
    dropped: Counter[str] = field(default_factory=Counter)


def read_osm(member: Member, profile: Profile, options: TableOptions) -> OsmRoads:
    """Read XML or PBF, with the elements in any order."""
    osmium = import_format("osmium", member.name)
    roads = OsmRoads()
    with _as_file(member, options) as (path, form):
        try:
            _read(osmium, osmium.io.File(str(path), form), profile, roads)
        except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
            raise InputError(
                f"{member.name} is truncated, or is not OpenStreetMap data ({error}). Download it again."
            ) from error
    return roads


@contextmanager
def _as_file(member: Member, options: TableOptions) -> Iterator[tuple[Path, str]]:
    if member.suffix == ".pbf" or member.starts_with(PBF_SIGNATURE):
        with member.on_disk() as path:
            yield path, "pbf"
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "map.osm"
        with path.open("wb") as file:
            file.writelines(xml_blocks(member, options))
        yield path, "osm"


def _read(osmium: Any, file: Any, profile: Profile, roads: OsmRoads) -> None:
    # The nodes get a pass of their own, because Overpass may put them after the ways.
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()
    with osmium.io.Reader(file, osmium.osm.NODE) as reader:
        osmium.apply(reader, locations)
    elements = osmium.FileProcessor(file, osmium.osm.WAY | osmium.osm.RELATION)
    for element in elements.with_filter(osmium.filter.KeyFilter("highway", "type")).with_filter(locations):
        tags = dict(element.tags)
        if element.deleted:
            continue
        if element.is_way() and "highway" in tags:
            _add_way(roads, element, tags, profile)
        elif element.is_relation() and tags.get("type", "").startswith("restriction"):
            _add_restriction(roads, element, profile.restriction(tags))
    # An editor gives negative ids to the nodes that it adds, and the index holds none of those.
    if drawn := {node for way in roads.ways.values() for node in way.nodes if node < 0}:
        for node in osmium.FileProcessor(file, osmium.osm.NODE):
            if node.id in drawn and node.location.valid():
                roads.places[node.id] = (node.lon, node.lat)


def _add_way(roads: OsmRoads, way: Any, tags: dict[str, str], profile: Profile) -> None:
    if reason := profile.why_unusable(tags):
        roads.dropped[reason] += 1
        return
    nodes: list[int] = []
    for node in way.nodes:
        if (place := node.location).valid():
            roads.places[node.ref] = (place.lon, place.lat)
        if nodes[-1:] != [node.ref]:
            nodes.append(node.ref)
    forward, backward = (
        speed_kph(tags.get(f"maxspeed:{side}") or tags.get("maxspeed", ""))
        for side in ("forward", "backward")
    )
    name = clean_text(tags.get("name") or tags.get("ref", ""))
    roads.ways[way.id] = Way(nodes, tags["highway"], name, profile.directions(tags), (forward, backward))


def _add_restriction(roads: OsmRoads, relation: Any, kind: str) -> None:
    parts = [(part.role, part.type, part.ref) for part in relation.members]

    def refs(role: str, element: str) -> frozenset[int]:
        return frozenset(part[2] for part in parts if part[:2] == (role, element))

    if not kind.startswith(("no_", "only_")) or kind.endswith("_on_red"):
        roads.dropped["turn restrictions for other vehicles or some hours"] += 1
    elif refs("via", "w"):
        roads.dropped["turn restrictions through a way"] += 1
    elif len(via := refs("via", "n")) != 1:
        roads.dropped["turn restrictions without one via node"] += 1
    else:
        roads.restrictions.add(Restriction(kind, refs("from", "w"), min(via), refs("to", "w")))
